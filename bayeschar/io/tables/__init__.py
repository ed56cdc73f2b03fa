"""Tables of numbers and text, from any file that a lab or a spreadsheet saves. No physics."""
