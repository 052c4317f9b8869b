//! Rows of the database, as the bucket holds them.
//!
//! On a primary, triggers record each row that a transaction changes in a replicated table, and refuse a
//! `DELETE` that replicas would not learn of. They are generated from the declarations in
//! [`tables`](crate::store::database::tables).

use std::collections::BTreeMap;

use rusqlite::types::{ToSqlOutput, ValueRef};
use rusqlite::{Connection, Row, ToSql, params_from_iter};
use serde::{Deserialize, Serialize};

use crate::names::SiteName;
use crate::store::database::tables::{Deletion, ReplicatedTable, replicated_tables};
use crate::store::{BucketError, StoreError};

/// The new state of one row, or a tombstone.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct Record {
    pub table: String,
    pub row: BTreeMap<String, Cell>,
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
#[serde(untagged)]
pub enum Cell {
    Null,
    Integer(i64),
    Text(String),
}

/// Installs the triggers. They last as long as the connection.
pub fn track_changes(writer: &Connection) -> rusqlite::Result<()> {
    writer.execute_batch(
        "PRAGMA temp_store = MEMORY; CREATE TEMP TABLE touched (source TEXT, id ANY) STRICT;",
    )?;
    replicated_tables().try_for_each(|(name, table)| writer.execute_batch(&triggers(name, table)))
}

/// What has changed since the last call: first the tombstones, then the rows.
pub fn take_changes(transaction: &Connection) -> Result<Vec<Record>, StoreError> {
    let mut records = Vec::new();
    let mut add = |record| {
        records.push(record);
        Ok(())
    };
    for (name, ReplicatedTable { key, deletion, .. }) in replicated_tables() {
        if let Deletion::Tombstone(tombstones) = deletion {
            let sql = format!(
                "SELECT DISTINCT touched.id AS {key} FROM touched WHERE source = '{name}'
                 AND NOT EXISTS (SELECT 1 FROM {name} WHERE {name}.{key} = touched.id)"
            );
            select(transaction, tombstones, &sql, &mut add)?;
        }
    }
    for (name, table) in replicated_tables() {
        let condition =
            format!("{} IN (SELECT id FROM touched WHERE source = '{name}')", table.key);
        select(transaction, name, &select_sql(name, table, &condition), &mut add)?;
    }
    discard_changes(transaction)?;
    Ok(records)
}

pub fn discard_changes(writer: &Connection) -> rusqlite::Result<()> {
    writer.execute("DELETE FROM touched", []).map(drop)
}

/// Visits every row that belongs in a snapshot.
pub fn for_each(
    database: &Connection,
    mut visit: impl FnMut(Record) -> Result<(), StoreError>,
) -> Result<(), StoreError> {
    replicated_tables().try_for_each(|(name, table)| {
        let is_kept =
            if let Deletion::Soft { is_kept } = table.deletion { is_kept } else { "true" };
        select(database, name, &select_sql(name, table, is_kept), &mut visit)
    })
}

fn triggers(name: &str, table: &ReplicatedTable) -> String {
    let key = table.key;
    let touch = |row| format!("BEGIN INSERT INTO touched VALUES ('{name}', {row}.{key}); END");
    let refuse = format!(
        "BEGIN SELECT RAISE(ABORT, 'replicas would not learn of this deletion from {name}'); END"
    );
    let on_delete = match table.deletion {
        Deletion::Tombstone(_) => format!("AFTER DELETE ON {name} {}", touch("old")),
        Deletion::Soft { is_kept } => format!(
            "BEFORE DELETE ON {name}
             WHEN EXISTS (SELECT 1 FROM {name} WHERE {key} = old.{key} AND {is_kept}) {refuse}"
        ),
        Deletion::Never => format!("BEFORE DELETE ON {name} {refuse}"),
    };
    let of_columns = table.columns.map(|columns| format!("OF {columns}")).unwrap_or_default();
    let touch_new = touch("new");
    format!(
        "CREATE TEMP TRIGGER {name}_insert AFTER INSERT ON {name} {touch_new};
         CREATE TEMP TRIGGER {name}_update AFTER UPDATE {of_columns} ON {name} {touch_new};
         CREATE TEMP TRIGGER {name}_delete {on_delete};"
    )
}

fn select_sql(name: &str, table: &ReplicatedTable, condition: &str) -> String {
    format!("SELECT {} FROM {name} WHERE {condition}", table.columns.unwrap_or("*"))
}

fn select(
    database: &Connection,
    table: &str,
    sql: &str,
    visit: &mut impl FnMut(Record) -> Result<(), StoreError>,
) -> Result<(), StoreError> {
    let mut select = database.prepare_cached(sql)?;
    let columns: Vec<_> = select.column_names().map(str::to_owned).collect();
    let read = |row: &Row| {
        let cells = columns
            .iter()
            .enumerate()
            .map(|(index, name)| Ok((name.clone(), Cell::of(row, index)?)));
        Ok(Record { table: table.to_owned(), row: cells.collect::<rusqlite::Result<_>>()? })
    };
    select.query_map([], read)?.try_for_each(|record| visit(record?))
}

impl Record {
    pub fn text(&self, column: &str) -> Option<&str> {
        match self.row.get(column)? {
            Cell::Text(text) => Some(text),
            Cell::Null | Cell::Integer(_) => None,
        }
    }

    pub fn site(&self, column: &str) -> Option<SiteName> {
        self.text(column)?.parse().ok()
    }

    /// `transaction` must defer its foreign keys.
    pub fn write(&self, transaction: &Connection) -> Result<(), StoreError> {
        let sql = self.delete_sql().or_else(|| self.upsert_sql()).ok_or_else(|| {
            BucketError::Unreadable(format!("a record of the table {:?}", self.table))
        })?;
        transaction.prepare_cached(&sql)?.execute(params_from_iter(self.row.values()))?;
        Ok(())
    }

    /// `None` unless this is a tombstone.
    fn delete_sql(&self) -> Option<String> {
        let (name, table) = replicated_tables().find(
            |(_, table)| matches!(table.deletion, Deletion::Tombstone(name) if name == self.table),
        )?;
        Some(format!("DELETE FROM {name} WHERE {} = ?", table.key))
    }

    /// `None` unless the table is replicated, and the column names are safe to put into SQL.
    fn upsert_sql(&self) -> Option<String> {
        let (table, _) = replicated_tables().find(|(name, _)| *name == self.table)?;
        let is_safe = |name: &String| name.bytes().all(|it| it.is_ascii_lowercase() || it == b'_');
        let columns = self.row.keys().map(String::as_str).collect::<Vec<_>>().join(", ");
        let values = (1..=self.row.len()).map(|it| format!("?{it}")).collect::<Vec<_>>().join(", ");
        self.row.keys().all(is_safe).then(|| {
            format!(
                "INSERT INTO {table} ({columns}) VALUES ({values})
                 ON CONFLICT DO UPDATE SET ({columns}) = ({values})"
            )
        })
    }
}

impl Cell {
    fn of(row: &Row, index: usize) -> rusqlite::Result<Self> {
        Ok(match row.get_ref(index)? {
            ValueRef::Null => Self::Null,
            ValueRef::Integer(number) => Self::Integer(number),
            _ => Self::Text(row.get(index)?),
        })
    }
}

impl ToSql for Cell {
    fn to_sql(&self) -> rusqlite::Result<ToSqlOutput<'_>> {
        Ok(ToSqlOutput::Borrowed(match self {
            Self::Null => ValueRef::Null,
            Self::Integer(number) => ValueRef::Integer(*number),
            Self::Text(text) => text.as_str().into(),
        }))
    }
}
