"""The habits of those who publish tables, one file each. ``_habits`` tries them in turn."""
