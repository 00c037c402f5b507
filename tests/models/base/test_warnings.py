from bidlift.models.base.warnings import WarningFlag, names_of


def test_no_warnings_have_no_names():
    assert names_of(0) == ()


def test_several_warnings_are_named_in_the_order_of_their_bits():
    both = WarningFlag.CONFOUNDED | WarningFlag.NO_BASELINE
    assert names_of(int(both)) == ("no_baseline", "confounded")


def test_each_bit_keeps_the_meaning_that_stored_tables_give_it():
    assert [names_of(1 << bit) for bit in range(8)] == [
        ("no_baseline",),
        ("unmatched_wins",),
        ("price_unit",),
        ("poor_mixing",),
        ("confounded",),
        ("odd_values",),
        ("too_many_contexts",),
        ("no_conversions",),
    ]
