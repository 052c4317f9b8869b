# Save as .github/workflows/pages.yml, and copy tspages' .github/actions to .github/actions/tspages.
# The main branch goes live. A pull request has a preview for as long as it is open.
name: Pages

on:
  push:
    branches: [main]
  pull_request:
    types: [opened, reopened, synchronize, closed]

permissions:
  contents: read

# Run one deploy at a time, so that an older commit cannot replace a newer one.
concurrency: pages-${{ github.event.number || github.ref }}

env:
  SERVER: https://pages.example.ts.net
  SITE: docs
  PREVIEW: ${{ github.event.number && format('pr-{0}', github.event.number) || '' }}

jobs:
  deploy:
    # A pull request from a fork gets no secrets, so it cannot join the tailnet.
    if: >-
      github.event_name == 'push' ||
      (github.event.action != 'closed' && github.event.pull_request.head.repo.full_name == github.repository)
    runs-on: ubuntu-latest
    environment:
      name: ${{ github.event.number && 'preview' || 'production' }}
      url: ${{ steps.deploy.outputs.url }}
    steps:
      - uses: actions/checkout@v5
      # Build before joining the tailnet, because the build does not need it.
      - name: Build
        run: npm ci && npm run build
      - uses: tailscale/github-action@v4
        with:
          oauth-client-id: ${{ secrets.TS_OAUTH_CLIENT_ID }}
          oauth-secret: ${{ secrets.TS_OAUTH_SECRET }}
          tags: tag:ci
      - id: deploy
        uses: ./.github/actions/tspages
        with:
          server: ${{ env.SERVER }}
          site: ${{ env.SITE }}
          path: dist
          preview: ${{ env.PREVIEW }}

  delete-preview:
    if: github.event.action == 'closed' && github.event.pull_request.head.repo.full_name == github.repository
    runs-on: ubuntu-latest
    steps:
      - uses: tailscale/github-action@v4
        with:
          oauth-client-id: ${{ secrets.TS_OAUTH_CLIENT_ID }}
          oauth-secret: ${{ secrets.TS_OAUTH_SECRET }}
          tags: tag:ci
      - name: Delete the preview, unless it has expired
        shell: bash
        run: |
          ids=$(curl -sS --fail "$SERVER/deploy/$SITE" | jq -r '.[] | select(.preview == env.PREVIEW) | .id')
          for id in $ids; do
            curl -sS --fail-with-body -X DELETE "$SERVER/deploy/$SITE/$id"
          done
