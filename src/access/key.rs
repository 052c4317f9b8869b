//! Reserves a constructor for one module.
//!
//! Rust's visibility cannot say "only that sibling module". So a constructor takes a [`Key`], whose type
//! the chosen module supplies by implementing [`Restricted`]. That module keeps the key's field private,
//! and a second implementation would conflict with the first.

/// A type that only one module may construct.
pub trait Restricted {
    type Key;
}

/// Proof that the code holding it may construct a `T`.
pub type Key<T> = <T as Restricted>::Key;
