"""The likelihood of a law from which each pool's H is drawn. docs/method.md describes the model."""
