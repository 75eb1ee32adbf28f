"""From a grid of cells to long rows, with their axes and amounts found."""
