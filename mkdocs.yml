site_name: ecbf
site_description: Whole-body safety filters for the Robotarium
strict: true
exclude_docs: "*.py\n__pycache__/"
validation: {anchors: warn, omitted_files: warn, unrecognized_links: warn}
theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy]
nav:
  - index.md
  - A first run: [tutorial.md, gallery.md]
  - Guides:
      [scripts.md, experiments.md, shapes.md, barrier.md, compare.md, learning.md, navigator.md, testbed.md,
       general.md, troubleshooting.md]
  - Concepts: [concepts.md, guarantee.md, method.md, paper.md, results.md]
  - Reference:
      [reference/api.md, reference/commands.md, reference/shape-files.md, reference/robots.md,
       reference/uploads.md, reference/record.md, reference/planners.md, reference/measurements.md,
       code.md]
markdown_extensions:
  - pymdownx.arithmatex: {generic: true}
  - pymdownx.superfences:
      custom_fences:
        - name: mermaid
          class: mermaid
          format: !!python/name:pymdownx.superfences.fence_code_format
  - toc: {permalink: true, toc_depth: 4}
extra_javascript:
  - https://cdnjs.cloudflare.com/ajax/libs/mathjax/3.2.2/es5/tex-chtml.min.js
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            heading_level: 3
            show_root_heading: true
            show_source: false
            show_bases: false
            inherited_members: [safe_set, extent, pose, points, rate]
            merge_init_into_class: true
            members_order: source
            filters: # private names, and members that only ecbf itself calls
              - "!^_"
              - "!^(level|gradient|nearest|sign)_at$"
              - "!^(outline|chords|traced|placement|rows|require|allows_for|may_be|speed_along|pose_after)$"
              - "!^(target|fastest|fastest_wheel|wheel_rows|is_due|apply_to|drop_unknown_shapes)$"
              - "^__call__$"
            docstring_options: {warn_missing_types: false}
