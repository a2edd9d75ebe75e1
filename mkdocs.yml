# `tools/manual` builds the pages of docs/ into a site that needs no network.
site_name: fwi-hpc
site_dir: build/manual
hooks: [tools/manual_hooks.py]
extra_css: [manual.css]
plugins: [search]
use_directory_urls: false
theme:
  name: readthedocs
  highlightjs: false
markdown_extensions:
  - pymdownx.superfences
  - toc:
      permalink: true
      slugify: !!python/object/apply:pymdownx.slugs.slugify { kwds: { case: lower } } # as GitHub
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
