//! Pagination of long lists.

use std::ops::Range;

use askama::Template;
use serde::Deserialize;
use utoipa::IntoParams;

use super::{FormatNumber, Page};

/// For a route's `params(…)`. [`Paging::new`] reads it.
#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct PageQuery {
    /// The page number, starting at 1. A page has 50 items. A number past the end gives the last page.
    #[param(value_type = Option<u32>)]
    page: Option<usize>,
}

/// In a template, `{{ paging|safe }}` gives the links to the neighbouring pages.
#[derive(Template)]
#[template(path = "control/paging.html")]
pub struct Paging {
    pub page: usize,
    pub total_pages: usize,
    pub total: usize,
    request: Page,
}

impl Paging {
    pub const SIZE: usize = 50;

    /// The page that `request` asks for, in a list of `total` items. An invalid number gives the first.
    pub(super) fn new(request: &Page, total: usize) -> Self {
        let query = axum::extract::Query::<PageQuery>::try_from_uri(&request.uri);
        let total_pages = total.div_ceil(Self::SIZE).max(1);
        let page = query.ok().and_then(|query| query.page).unwrap_or(1).clamp(1, total_pages);
        Self { page, total_pages, total, request: request.clone() }
    }

    /// How many items come before this page.
    pub fn offset(&self) -> usize {
        (self.page - 1) * Self::SIZE
    }

    /// Takes this page's items from the whole list.
    pub fn slice<T>(&self, items: impl IntoIterator<Item = T>) -> Vec<T> {
        items.into_iter().skip(self.offset()).take(Self::SIZE).collect()
    }

    pub(super) fn range(&self) -> Range<usize> {
        self.offset()..self.total.min(self.page * Self::SIZE)
    }

    fn href(&self, page: usize) -> String {
        self.request.href_with("page", &page.to_string())
    }
}
