-- Format version 1. Times are slots: quarters of an hour since 1970, UTC.

CREATE TABLE sites (
    id       INTEGER PRIMARY KEY,
    name     TEXT NOT NULL UNIQUE,
    -- Of all time.
    requests INTEGER NOT NULL DEFAULT 0
) STRICT;

-- What one site counted of one kind in one period. periods.rs has the kinds and widths, and tally.rs the encoding.
CREATE TABLE tallies (
    site   INTEGER NOT NULL REFERENCES sites (id) ON DELETE CASCADE,
    kind   INTEGER NOT NULL,
    width  INTEGER NOT NULL,
    start  INTEGER NOT NULL,
    counts BLOB NOT NULL,
    PRIMARY KEY (site, kind, width, start)
) STRICT, WITHOUT ROWID;

-- A person on a device. The row goes when no tally has its id.
CREATE TABLE visitors (
    id         INTEGER PRIMARY KEY,
    login      TEXT NOT NULL,
    device     TEXT NOT NULL,
    os         TEXT NOT NULL,
    name       TEXT NOT NULL,
    avatar_url TEXT,
    UNIQUE (login, device, os)
) STRICT;

CREATE TABLE systems (
    id   INTEGER PRIMARY KEY,
    name TEXT NOT NULL UNIQUE
) STRICT;

CREATE TABLE paths (
    id    INTEGER PRIMARY KEY,
    site  INTEGER NOT NULL REFERENCES sites (id) ON DELETE CASCADE,
    -- The kind of tally that it is counted in.
    kind  INTEGER NOT NULL,
    path  TEXT NOT NULL,
    -- The start of the widest period in which it was new.
    since INTEGER NOT NULL,
    UNIQUE (site, kind, path)
) STRICT;
CREATE INDEX paths_by_age ON paths (site, kind, since);
