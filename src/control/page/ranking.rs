//! A card that ranks things by a count. In a template, `{{ ranking|safe }}` draws one.

use askama::Template;

use super::FormatNumber;
use super::chart::percent;

/// A list of names, each with a bar for its share. The highest count comes first.
#[derive(Template)]
#[template(path = "control/ranking.html")]
pub struct Ranking {
    pub title: &'static str,
    /// What is counted, such as "Requests".
    pub unit: &'static str,
    pub when_empty: &'static str,
    pub rows: Vec<RankingRow>,
}

pub struct RankingRow {
    pub name: String,
    pub note: String,
    pub href: Option<String>,
    pub count: u64,
}

impl Ranking {
    /// This many rows are visible, and as many again are collapsed. The JSON has any others.
    const SHOWN: usize = 10;

    fn part(&self, index: usize) -> &[RankingRow] {
        self.rows.chunks(Self::SHOWN).nth(index).unwrap_or_default()
    }

    fn share(&self, row: &RankingRow) -> f64 {
        percent(row.count, self.rows.first().map_or(0, |first| first.count))
    }
}
