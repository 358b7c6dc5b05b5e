# Publishes results/published. To switch it on, choose "GitHub Actions" under Settings, Pages, Source,
# and set the repository variable PUBLISH_REPORT to true.
name: pages

on:
  push:
    branches: [main]
    paths: [results/published/**]
  workflow_dispatch:

permissions:
  contents: read
  pages: write
  id-token: write

concurrency:
  group: pages

jobs:
  pages:
    if: vars.PUBLISH_REPORT == 'true'
    runs-on: ubuntu-latest
    environment:
      name: github-pages
      url: ${{ steps.deployment.outputs.page_url }}
    steps:
      - uses: actions/checkout@v7
      - uses: actions/upload-pages-artifact@v4
        with:
          path: results/published
      - id: deployment
        uses: actions/deploy-pages@v4
