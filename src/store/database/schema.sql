-- Format version 1. Times are microseconds since 1970, UTC.

CREATE TABLE sites (
    name         TEXT PRIMARY KEY,
    created_at   INTEGER NOT NULL,
    active       INTEGER REFERENCES deployments (key),
    active_since INTEGER
) STRICT, WITHOUT ROWID;
CREATE INDEX sites_by_active ON sites (active);

CREATE TABLE deployments (
    -- Orders deployments, whatever the clock does.
    key               INTEGER PRIMARY KEY AUTOINCREMENT,
    -- NULL once deleted. The row and its files stay until no request is using them.
    site              TEXT REFERENCES sites (name) ON DELETE SET NULL,
    id                TEXT NOT NULL,
    created_at        INTEGER NOT NULL,
    created_by        TEXT NOT NULL,
    created_by_avatar TEXT,
    message           TEXT,
    commit_id         TEXT,
    size_bytes        INTEGER NOT NULL DEFAULT 0,
    file_count        INTEGER NOT NULL DEFAULT 0,
    -- The key `public` of its tspages.toml, if it has one.
    asks_public       INTEGER,
    -- The key `analytics` of its tspages.toml, if it has one.
    asks_analytics    INTEGER,
    -- A preview's name, and its end if it has one. Both are NULL once it has gone live.
    preview           TEXT,
    expires_at        INTEGER,
    -- Its place in the site's history. A preview gets a new one when it goes live.
    position          INTEGER NOT NULL DEFAULT 0,
    was_live          INTEGER NOT NULL DEFAULT 0,
    -- When a newer deployment took its place, and whether it was public until then. NULL after a rollback.
    replaced_at       INTEGER,
    was_public        INTEGER NOT NULL DEFAULT 0,
    -- A failed deployment has no files.
    failed_reason     TEXT,
    -- A JSON list of strings.
    warnings          TEXT NOT NULL DEFAULT '[]',
    UNIQUE (site, id)
) STRICT;
CREATE INDEX deployments_by_expiry ON deployments (expires_at) WHERE expires_at NOT NULL;

-- Kept as written and parsed on load, so the stored format is the documented one.
CREATE TABLE config_files (
    deployment INTEGER PRIMARY KEY REFERENCES deployments (key) ON DELETE CASCADE,
    toml       TEXT,
    redirects  TEXT,
    headers    TEXT
) STRICT;

CREATE TABLE files (
    deployment INTEGER NOT NULL REFERENCES deployments (key),
    path       TEXT NOT NULL,
    hash       BLOB NOT NULL,
    size       INTEGER NOT NULL,
    PRIMARY KEY (deployment, path)
) STRICT, WITHOUT ROWID;
CREATE INDEX files_by_hash ON files (hash);

-- Content up to 64 KiB. Anything larger is the file blobs/<hash in hex>.
CREATE TABLE small_blobs (
    hash    BLOB NOT NULL UNIQUE,
    content BLOB NOT NULL
) STRICT;

-- The OAuth tokens of per-user connectors, encrypted with connectors.key of the state folder.
CREATE TABLE credentials (
    connector TEXT NOT NULL,
    -- user:<id>, or node:<id> for a tagged device.
    holder    TEXT NOT NULL,
    -- A hash of the connector's url, token_url and client_id.
    audience  BLOB NOT NULL,
    sealed    BLOB NOT NULL,
    PRIMARY KEY (connector, holder)
) STRICT;

-- The audit trail. An entry is written in the transaction of its change, and outlives the site.
CREATE TABLE events (
    key           INTEGER PRIMARY KEY AUTOINCREMENT,
    at            INTEGER NOT NULL,
    -- NULL for a change to the server as a whole.
    site          TEXT,
    action        TEXT NOT NULL,
    deployment_id TEXT,
    actor         TEXT NOT NULL,
    login         TEXT,
    device        TEXT
) STRICT;
CREATE INDEX events_by_site ON events (site, action);

-- Webhooks: the queue and the log in one. A row is written in the transaction of the change that it reports.
CREATE TABLE deliveries (
    key                INTEGER PRIMARY KEY AUTOINCREMENT,
    -- The header webhook-id.
    id                 TEXT NOT NULL UNIQUE,
    site               TEXT NOT NULL,
    -- 0 if the site was deleted or never created. The row is then removed as soon as it is no longer due.
    is_logged          INTEGER NOT NULL DEFAULT 1,
    event              TEXT NOT NULL,
    created_at         INTEGER NOT NULL,
    -- When to try next. NULL once it has succeeded or been given up.
    due_at             INTEGER,
    -- Does not count retries that an admin asked for.
    scheduled_attempts INTEGER NOT NULL DEFAULT 0,
    succeeded          INTEGER NOT NULL DEFAULT 0,
    url                TEXT NOT NULL,
    signing_key        BLOB,
    payload            TEXT NOT NULL
) STRICT;
CREATE INDEX deliveries_by_site ON deliveries (site, created_at);
CREATE INDEX deliveries_due ON deliveries (due_at) WHERE due_at NOT NULL;

CREATE TABLE attempts (
    key         INTEGER PRIMARY KEY,
    delivery    INTEGER NOT NULL REFERENCES deliveries (key) ON DELETE CASCADE,
    at          INTEGER NOT NULL,
    -- 0 if no response came. The error then says why.
    status      INTEGER NOT NULL,
    error       TEXT NOT NULL,
    duration_ms INTEGER NOT NULL
) STRICT;
CREATE INDEX attempts_by_delivery ON attempts (delivery);

-- Has a row once the import from Go tspages has finished.
CREATE TABLE import (
    -- Of the sites and deployments that it found.
    fingerprint TEXT NOT NULL
) STRICT;

-- The remaining tables are empty without a bucket.

-- One row: the bucket that this folder belongs to.
CREATE TABLE bucket (
    url        TEXT NOT NULL,
    lineage    TEXT NOT NULL,
    -- NULL on a replica.
    primary_id TEXT,
    revision   INTEGER NOT NULL
) STRICT;

-- The objects in the bucket that a deployment needs: its file list, and the packs with its content.
CREATE TABLE objects (
    deployment INTEGER NOT NULL REFERENCES deployments (key) ON DELETE CASCADE,
    name       TEXT NOT NULL,
    size       INTEGER NOT NULL,
    is_list    INTEGER NOT NULL,
    PRIMARY KEY (deployment, name)
) STRICT, WITHOUT ROWID;
CREATE INDEX objects_by_name ON objects (name);

-- Where in a pack each blob of a deployment starts.
CREATE TABLE places (
    deployment INTEGER NOT NULL REFERENCES deployments (key) ON DELETE CASCADE,
    hash       BLOB NOT NULL,
    pack       TEXT NOT NULL,
    start      INTEGER NOT NULL,
    PRIMARY KEY (deployment, hash)
) STRICT, WITHOUT ROWID;

-- What replicas take from the primary: grants, defaults, public_sites and certificate/<name>.
CREATE TABLE shared (
    name  TEXT PRIMARY KEY,
    value TEXT NOT NULL
) STRICT;

-- Deployments that are not yet fetched from the bucket. has_list is set once their file list and rules are.
CREATE TABLE lacking (
    deployment INTEGER PRIMARY KEY REFERENCES deployments (key) ON DELETE CASCADE,
    has_list   INTEGER NOT NULL DEFAULT 0
) STRICT;

-- A replica's disk cache. start is the total size of the blobs fetched before this one.
CREATE TABLE cached (
    start INTEGER PRIMARY KEY,
    hash  BLOB NOT NULL UNIQUE,
    size  INTEGER NOT NULL
) STRICT;
