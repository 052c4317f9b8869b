//! Declares, for every table, whether and how it is replicated to the bucket.
//!
//! A test fails for a table of `schema.sql` that is not declared here.

use rusqlite::Connection;

use crate::names::SiteName;

pub struct Table {
    pub name: &'static str,
    pub kind: TableKind,
}

pub enum TableKind {
    /// Every inserted or updated row goes to the bucket, in the commit that changes it.
    Replicated(ReplicatedTable),
    /// The rows are uploaded once with their deployment, in its file list or its packs, and never change.
    /// Other servers download them when they need them.
    Uploaded,
    /// The rows stay on this server.
    Local,
}

pub struct ReplicatedTable {
    /// `None` for all columns.
    pub columns: Option<&'static str>,
    /// A change to one row replicates all rows that have the same value in this column.
    pub key: &'static str,
    pub deletion: Deletion,
}

/// How other servers learn that a row was deleted. A primary refuses any `DELETE` that they would miss.
pub enum Deletion {
    /// They receive the row's key, under this table name.
    Tombstone(&'static str),
    /// They receive an update after which the condition `is_kept` is false. Each server then removes the
    /// row in its own garbage collection.
    Soft { is_kept: &'static str },
    /// Rows are never deleted.
    Never,
}

pub const DELETED_SITES: &str = "deleted_sites";

const WITH_DEPLOYMENT: Deletion =
    Deletion::Soft { is_kept: "(SELECT site FROM deployments WHERE key = deployment) NOT NULL" };

/// The order of the replicated tables is the order of their rows in the bucket.
pub const TABLES: &[Table] = &[
    replicated("sites", None, "name", Deletion::Tombstone(DELETED_SITES)),
    replicated("deployments", None, "key", Deletion::Soft { is_kept: "site NOT NULL" }),
    // The rule files can be large, so they are in the deployment's file list.
    replicated("config_files", Some("deployment, toml"), "deployment", WITH_DEPLOYMENT),
    replicated("objects", None, "deployment", WITH_DEPLOYMENT),
    replicated("events", None, "key", Deletion::Never),
    replicated("shared", None, "name", Deletion::Never),
    Table { name: "files", kind: TableKind::Uploaded },
    Table { name: "places", kind: TableKind::Uploaded },
    Table { name: "small_blobs", kind: TableKind::Uploaded },
    // These hold secrets: OAuth tokens, and webhooks' signing keys.
    Table { name: "credentials", kind: TableKind::Local },
    Table { name: "deliveries", kind: TableKind::Local },
    Table { name: "attempts", kind: TableKind::Local },
    // These describe this data folder itself.
    Table { name: "import", kind: TableKind::Local },
    Table { name: "bucket", kind: TableKind::Local },
    Table { name: "lacking", kind: TableKind::Local },
    Table { name: "cached", kind: TableKind::Local },
];

const fn replicated(
    name: &'static str,
    columns: Option<&'static str>,
    key: &'static str,
    deletion: Deletion,
) -> Table {
    Table { name, kind: TableKind::Replicated(ReplicatedTable { columns, key, deletion }) }
}

pub fn replicated_tables() -> impl Iterator<Item = (&'static str, &'static ReplicatedTable)> {
    TABLES.iter().filter_map(|table| match &table.kind {
        TableKind::Replicated(replicated) => Some((table.name, replicated)),
        TableKind::Uploaded | TableKind::Local => None,
    })
}

/// Removes a deleted site's rows from the local tables, whether the deletion was made here or came from
/// the bucket. A webhook that is still due stays until it has been sent, but leaves the log.
pub fn delete_local_rows(transaction: &Connection, site: &SiteName) -> rusqlite::Result<()> {
    transaction.execute("DELETE FROM deliveries WHERE site = ? AND due_at IS NULL", [site])?;
    transaction.execute("UPDATE deliveries SET is_logged = 0 WHERE site = ?", [site]).map(drop)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::store::database::Database;

    #[test]
    fn every_table_is_declared_once() {
        let folder = tempfile::tempdir().unwrap();
        let database = Database::open(&folder.path().join("tspages.db")).unwrap();
        let sql = "SELECT name FROM sqlite_schema WHERE type = 'table' AND name NOT LIKE 'sqlite_%' ORDER BY name";
        let reader = database.reader();
        let mut select = reader.prepare(sql).unwrap();
        let in_schema: Vec<String> =
            select.query_map([], |row| row.get(0)).unwrap().map(Result::unwrap).collect();

        let mut declared: Vec<_> = TABLES.iter().map(|table| table.name).collect();
        declared.sort_unstable();
        assert_eq!(declared, in_schema, "declare each table in TABLES as replicated or local");
    }
}
