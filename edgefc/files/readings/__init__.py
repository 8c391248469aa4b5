"""The last step of reading a file: from its rows to checked readings on the slot grid."""
