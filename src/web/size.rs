//! Formats a number of bytes for display.

/// `512 B`, `1.5 KB`, in powers of 1,024.
#[expect(clippy::cast_precision_loss, reason = "only one decimal is shown")]
pub fn readable_size(bytes: u64) -> String {
    let (mut size, mut unit) = (bytes as f64, None);
    for larger in ["KB", "MB", "GB", "TB"] {
        if size >= 1023.95 {
            (size, unit) = (size / 1024.0, Some(larger));
        }
    }
    unit.map_or(format!("{bytes} B"), |unit| format!("{size:.1} {unit}"))
}
