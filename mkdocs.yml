site_name: fbm-jax
theme:
  name: material
  font: false
  features: [content.code.copy, navigation.tabs, navigation.sections, navigation.footer, toc.integrate]
extra_css: [style.css]
use_directory_urls: false  # so that the links work when the site is opened from disk
markdown_extensions:
  - tables
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true }
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [src]
          options: { show_root_heading: true, show_root_full_path: false, show_source: false, inherited_members: true, heading_level: 3 }
validation:
  anchors: warn
  omitted_files: warn
hooks: [scripts/notebook_pages.py]
nav:
  - Home: index.md
  - Tutorials:
      - Volatility: notebooks/01-volatility.md
      - A climate station and a grid: notebooks/02-climate.md
      - A GNSS record: notebooks/03-gnss.md
      - Particle tracks: notebooks/04-tracks.md
      - A model of your own: notebooks/05-own-model.md
  - How-to guides:
      - Describe your data: [kinds.md, times.md, measurements.md]
      - Find the right model: [misfit.md, terms.md, short-memory.md, arfima.md, reversion.md, shifts.md, comparing.md, segments.md]
      - Fit many series: [tracks.md, populations.md, grids.md, scaling.md]
      - Use the result: [results.md, figures.md, forecasts.md]
      - Bayes and JAX: [bayes.md, notebooks/08-more-models.md, jax.md, notebooks/07-batches.md]
      - migrating.md
  - Explanation: [model.md, pitfalls.md, trends.md, intervals.md, accuracy.md, benchmarks.md, method.md, paper.md, notebooks/06-paper.md]
  - Reference: [glossary.md, api.md, command-line.md, files.md, time-rules.md, outputs.md, findings.md, limits.md, devices.md, timings.md, contributing.md]
