"""What many series share: the law of H over a batch, and the tests of a pool."""
