//! Logs: one `key=value` line for each event, on stderr.

use std::fmt;

use jiff::Timestamp;
use tracing::field::Field;
use tracing::{Event, Level, Subscriber};
use tracing_subscriber::filter::{LevelFilter, Targets};
use tracing_subscriber::fmt::format::Writer;
use tracing_subscriber::fmt::{FmtContext, FormatEvent, FormatFields};
use tracing_subscriber::prelude::*;
use tracing_subscriber::registry::LookupSpan;

pub fn start_logging(level: Level) {
    // rmcp logs URLs and replies, which can hold a connector's secret. The gateway reports its failures.
    let ours_and_errors_of_libraries = Targets::new()
        .with_default(Level::ERROR)
        .with_target("rmcp", LevelFilter::OFF)
        .with_target("tspages", level);
    let lines =
        tracing_subscriber::fmt::layer().event_format(KeyValue).with_writer(std::io::stderr);
    tracing_subscriber::registry().with(lines).with(ours_and_errors_of_libraries).init();
}

struct KeyValue;

struct Pairs(String);

impl<S, N> FormatEvent<S, N> for KeyValue
where
    S: Subscriber + for<'a> LookupSpan<'a>,
    N: for<'a> FormatFields<'a> + 'static,
{
    fn format_event(
        &self,
        _: &FmtContext<'_, S, N>,
        mut line: Writer<'_>,
        event: &Event<'_>,
    ) -> fmt::Result {
        let mut pairs = Pairs(String::new());
        event.record(&mut pairs);
        writeln!(line, "time={:.3} level={}{}", Timestamp::now(), event.metadata().level(), pairs.0)
    }
}

impl tracing::field::Visit for Pairs {
    /// Quoting here, for every field, is what keeps a user's text from forging a field or a line.
    fn record_str(&mut self, field: &Field, value: &str) {
        let key = if field.name() == "message" { "msg" } else { field.name() };
        let is_plain = !value.is_empty()
            && value.bytes().all(|byte| byte.is_ascii_graphic() && !b"\"=\\".contains(&byte));
        let value = if is_plain { value.to_owned() } else { format!("{value:?}") };
        self.0.extend([" ", key, "=", &value]);
    }

    fn record_debug(&mut self, field: &Field, value: &dyn fmt::Debug) {
        self.record_str(field, &format!("{value:?}"));
    }
}
