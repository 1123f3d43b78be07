//! Whether the caller allows a coarse lattice in place of a very large grid of failure times.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use crate::common::*;

/// The steps on each axis of the lattice that errors are taken from.
pub(crate) const STEPS_FOR_ERRORS: usize = 1500;

/// Its clones share one flag, which is set once a lattice has been used.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(crate) struct Approximation {
    allowed: bool,
    #[serde(skip)]
    used: Arc<AtomicBool>,
}

impl Approximation {
    pub(crate) fn allowed() -> Self {
        Self { allowed: true, ..Self::default() }
    }

    /// Whether a lattice may stand in for a grid with these sides.
    pub(crate) fn covers(&self, sides: [usize; 2]) -> bool {
        self.allowed && sides[0] as f64 * sides[1] as f64 > limits::EXACT
    }

    pub(crate) fn note_use(&self) {
        self.used.store(true, Relaxed);
    }

    pub(crate) fn was_used(&self) -> bool {
        self.used.load(Relaxed)
    }
}
