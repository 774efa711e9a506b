site_name: fbm-jax
theme:
  name: material
  font: false
  features: [content.code.copy]
markdown_extensions:
  - tables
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
nav:
  - index.md
  - Using it: [kinds.md, results.md, command-line.md, files.md, times.md, measurements.md, forecasts.md, misfit.md, terms.md, short-memory.md, arfima.md, reversion.md, shifts.md, comparing.md, tracks.md, populations.md, segments.md, grids.md, intervals.md, bayes.md, jax.md, scaling.md, pitfalls.md, migrating.md]
  - How it works: [method.md, paper.md, benchmarks.md]
  - api.md
  - contributing.md
