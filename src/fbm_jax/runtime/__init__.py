"""Running a computation over a batch: chunks, threads, devices and progress. It holds no statistics."""
