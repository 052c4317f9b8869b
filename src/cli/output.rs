//! Printing. Results go to stdout, for scripts to capture, and everything else to stderr.

use std::fmt::Display;
use std::io::{self, Write};

use serde_json::Value;

#[derive(Clone, Copy, clap::Args)]
#[group(skip)]
pub struct OutputFormat {
    /// Print the result as JSON
    #[arg(long)]
    json: bool,
}

impl OutputFormat {
    /// Prints a command's result in the form that the user asked for.
    pub fn print(self, json: &Value, text: impl Display) -> anyhow::Result<()> {
        Ok(if self.json { print(json) } else { print(text) }?)
    }
}

/// Replaces control characters, so that text from a server cannot send escape sequences to the terminal.
pub fn sanitize(text: &str) -> String {
    text.replace(char::is_control, " ")
}

pub fn print_warnings(warnings: &[String]) {
    for warning in warnings {
        eprintln!("warning: {}", sanitize(warning));
    }
}

pub fn print(result: impl Display) -> io::Result<()> {
    match writeln!(io::stdout(), "{result}") {
        // The reader, such as `head`, has closed the pipe because it needs no more.
        Err(error) if error.kind() == io::ErrorKind::BrokenPipe => Ok(()),
        other => other,
    }
}

/// Aligns the columns, and sanitizes each cell.
pub fn table<const N: usize>(head: [&str; N], rows: impl Iterator<Item = [String; N]>) -> String {
    let rows = rows.map(|row| row.map(|cell| sanitize(&cell)));
    let rows: Vec<_> = [head.map(str::to_owned)].into_iter().chain(rows).collect();
    let widths: [usize; N] = std::array::from_fn(|column| {
        rows.iter().map(|row| row[column].chars().count()).max().unwrap_or(0)
    });
    let line = |row: &[String; N]| {
        let cells = row.iter().zip(widths).map(|(cell, width)| format!("{cell:width$}"));
        cells.collect::<Vec<_>>().join("  ").trim_end().to_owned()
    };
    rows.iter().map(line).collect::<Vec<_>>().join("\n")
}
