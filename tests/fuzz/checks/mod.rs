//! What must hold for any input, in addition to no panic, hang or memory exhaustion.

pub mod grants;
pub mod site;
pub mod upload;

/// Splits an input into texts at each line `~`. Missing texts are empty.
fn parts<const N: usize>(text: &str) -> [&str; N] {
    let mut parts = text.splitn(N, "\n~\n");
    std::array::from_fn(|_| parts.next().unwrap_or_default())
}
