title: Derivative-Free and Trust-Region Optimization
author: The dftr developers
copyright: "2026"
only_build_toc_files: true
exclude_patterns: [".*", "**/.*", _build, benchmarks, data, dftr, dist, tests, README.md]
execute:
  execute_notebooks: cache
  timeout: 900
  stderr_output: error
bibtex_bibfiles: [chapters/references.bib]
parse:
  myst_enable_extensions: [amsmath, colon_fence, deflist, dollarmath]
sphinx:
  extra_extensions:
    - sphinx_proof
    - sphinx-mathjax-offline
  config:
    bibtex_reference_style: author_year
    nb_render_markdown_format: myst
    nb_execution_raise_on_error: true
