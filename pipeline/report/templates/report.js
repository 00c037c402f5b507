// Every row is already in the page. This only reorders rows and hides them.
const collator = new Intl.Collator(undefined, { numeric: true });
const nameOf = (row) => row.cells[0].firstElementChild.textContent;

function numberIn(cell) {
  const text = cell.textContent;
  const nudge = { ">": 0.5, "<": -0.5 }[text[0]] ?? 0;
  const value = parseFloat(text.replace(/[,<>]/g, "")) + nudge;
  return Number.isNaN(value) ? -Number.MAX_VALUE : value;
}

function enable(card) {
  const body = card.querySelector("tbody");
  const search = card.querySelector(".search");
  const more = card.querySelector(".more");
  const page = Number(card.dataset.page);
  let rows = [...body.rows];
  let limit = page;

  function show() {
    const wanted = search?.value.trim().toLowerCase() ?? "";
    const found = rows.filter((row) => nameOf(row).toLowerCase().includes(wanted));
    const shown = found.slice(0, limit);
    for (const row of shown) row.hidden = false;
    body.replaceChildren(...shown);
    more.hidden = found.length > 0 ? found.length <= limit : !wanted;
    more.querySelector("button").hidden = !found.length;
    more.querySelector("span").textContent = found.length
      ? `Showing ${shown.length.toLocaleString("en")} of ${found.length.toLocaleString("en")}`
      : "No context matches.";
  }

  function sortBy(heading) {
    const column = heading.cellIndex;
    const before = heading.getAttribute("aria-sort");
    const rising = before ? before === "descending" : column === 0;
    card.querySelector("[aria-sort]")?.removeAttribute("aria-sort");
    heading.setAttribute("aria-sort", rising ? "ascending" : "descending");
    const compare = column ? (a, b) => a - b : collator.compare;
    rows = rows
      .map((row) => [column ? numberIn(row.cells[column]) : nameOf(row), row])
      .sort(([a], [b]) => (rising ? compare(a, b) : compare(b, a)))
      .map(([, row]) => row);
    show();
  }

  search?.addEventListener("input", () => {
    limit = page;
    show();
  });
  more.querySelector("button").addEventListener("click", () => {
    limit += 100;
    show();
  });
  for (const button of card.querySelectorAll("thead button")) {
    button.addEventListener("click", () => sortBy(button.parentElement));
  }
}

document.querySelectorAll(".contexts").forEach(enable);
