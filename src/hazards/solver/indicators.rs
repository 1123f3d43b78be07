//! A part whose factors are kept as codes, and their indicator columns for the work that needs those.

use super::levels::{Compact, Levels};
use super::part::{Part, Term};
use crate::common::*;
use crate::error::check_size;
use crate::numeric::lanes::{Panels, WIDTH};

impl Levels {
    /// The part of the plain terms, with the levels among them. It has no rows of the design until
    /// [`Part::dense`] is asked for them.
    pub(super) fn added_to(self, mut part: Part) -> Part {
        let (plain, panels) = (part.names.len(), Arc::clone(&part.design.panels));
        let terms = self.order.iter().map(|&k| (k < plain).then_some(k + 1));
        let offset = part.offset.map(Some);
        let sources: Vec<_> = [Some(0)].into_iter().chain(terms).chain(offset).collect();
        part.design = part.design.with_indicators(&sources);
        let term = |column| Term { column, function: 0, scale: part.design.scale[column] };
        part.terms.list = (1..=self.order.len()).map(term).collect();
        (part.offset, part.names) = (part.offset.map(|_| sources.len() - 1), self.names.clone());
        part.compact = Some(Compact { levels: self, panels, sources });
        part
    }
}

impl Part {
    /// The part with every row of its design.
    pub(crate) fn dense(&self) -> Result<&Self> {
        let Some(compact) = &self.compact else { return Ok(self) };
        if let Some(known) = self.with_indicators.get() {
            return Ok(known);
        }
        let (rows, width) = (self.sets.rows(), compact.sources.len());
        let cells = (rows * width) as f64;
        check_size("the design's size", cells, limits::TABLE_CELLS, "use fewer terms or levels")?;
        memory::require("the indicators of the factors' levels", 8.0 * cells)?;
        let panel = |first: usize| {
            let lane = |row| std::array::from_fn(|k| compact.value(row, first + k));
            checkpoint().map(|()| tabulate(rows, lane))
        };
        let mut part = Self { compact: None, ..self.clone() };
        part.design.panels =
            Arc::new(Panels((0..width).step_by(WIDTH).map(panel).collect::<Result<_>>()?));
        Ok(self.with_indicators.get_or_init(|| Box::new(part)))
    }
}
