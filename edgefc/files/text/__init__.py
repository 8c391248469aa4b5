"""The first step of reading a file: from its bytes to tables of text."""
