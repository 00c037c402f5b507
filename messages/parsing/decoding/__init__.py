"""From bytes to lines of text: compression, character sets and line ends."""
