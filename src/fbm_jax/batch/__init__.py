"""Running the statistics over chunks, threads and devices."""
