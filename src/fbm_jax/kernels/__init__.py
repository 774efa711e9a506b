"""What a process and its measurement are: one file for each process, and one for each way of measuring it."""
