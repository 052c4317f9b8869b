# Save as .gitlab-ci.yml. The default branch goes live. A merge request has a preview for as long as it is open.
#
# This pipeline needs a runner with the tag "tailnet", on a machine that is on your tailnet as tag:ci.
# It also needs the image from examples/docker, pushed to your own registry.

workflow:
  rules:
    - if: $CI_MERGE_REQUEST_IID
    - if: $CI_COMMIT_BRANCH == $CI_DEFAULT_BRANCH

variables:
  TSPAGES_IMAGE: registry.example.com/tspages
  TSPAGES_SERVER: https://pages.example.ts.net
  SITE: docs

build:
  stage: build
  image: node:lts
  script:
    - npm ci
    - npm run build
  artifacts:
    paths: [dist]

.tspages:
  stage: deploy
  tags: [tailnet]
  image:
    name: $TSPAGES_IMAGE
    entrypoint: [""]
  resource_group: pages-$CI_COMMIT_REF_SLUG

deploy:
  extends: .tspages
  rules:
    - if: $CI_COMMIT_BRANCH == $CI_DEFAULT_BRANCH
  script:
    - url=$(tspages deploy dist "$SITE")
    - echo "SITE_URL=$url" >deploy.env
  artifacts:
    reports:
      dotenv: deploy.env
  environment:
    name: production
    url: $SITE_URL

preview:
  extends: .tspages
  rules:
    - if: $CI_MERGE_REQUEST_IID
  script:
    - url=$(tspages deploy dist "$SITE" --preview "mr-$CI_MERGE_REQUEST_IID")
    - echo "SITE_URL=$url" >deploy.env
  artifacts:
    reports:
      dotenv: deploy.env
  environment:
    name: review/$CI_MERGE_REQUEST_IID
    url: $SITE_URL
    on_stop: delete-preview

delete-preview:
  extends: .tspages
  rules:
    - if: $CI_MERGE_REQUEST_IID
      when: manual
      allow_failure: true # The preview may already have expired.
  dependencies: []
  variables:
    GIT_STRATEGY: none # The branch may already be deleted.
  script:
    - tspages delete "$SITE" "mr-$CI_MERGE_REQUEST_IID"
  environment:
    name: review/$CI_MERGE_REQUEST_IID
    action: stop
