"""What a compiled LP keeps outside its row: cells, lists, dicts and labels."""
