"""What a record of input and output needs beside its filter: a dead time, a start and a check."""
