//! Case weights that change with time, as a model of one outcome takes them.
//!
//! A *layer* is a set of intervals, each of which belongs to a row. A row's weight at a failure is
//! a short sum, over the layers that hold it then, of products of the interval's *share* and a
//! *curve* that is common to the layer. Each product costs one sweep of that layer alone.
//!
//! Whoever makes the layers decides what they mean. An interval may lie outside its row's own.

use crate::common::*;
use crate::risk::{RiskSets, Sweeps};

/// Some of a row's time, as places among the outcome's distinct times.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Interval {
    pub(crate) row: u32,
    pub(crate) places: Range<u32>,
}

/// One term of a layer's weights.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Product {
    /// By interval.
    pub(crate) shares: Arc<Vec<f64>>,
    /// By point.
    pub(crate) curve: Arc<Vec<f64>>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Layer {
    /// In order of row.
    pub(crate) intervals: Vec<Interval>,
    pub(crate) products: Vec<Product>,
    pub(crate) sweeps: Sweeps,
}

impl Layer {
    /// `intervals` must be in order of row.
    pub(crate) fn new(sets: &RiskSets, intervals: Vec<Interval>, products: Vec<Product>) -> Self {
        let interval = |id: usize| (intervals[id].row, intervals[id].places.clone());
        let sweeps = sets.sweeps_over(intervals.len(), interval);
        Self { intervals, products, sweeps }
    }

    /// The positions of the intervals of some rows.
    pub(crate) fn among(&self, rows: Range<usize>) -> Range<usize> {
        let before = |row: usize| self.intervals.partition_point(|each| (each.row as usize) < row);
        before(rows.start)..before(rows.end)
    }
}

/// Factors that multiply the rows' fixed weights.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Changing {
    /// Whether each row also counts once over its own interval, beside the layers.
    pub(crate) with_rows: bool,
    pub(crate) layers: Vec<Layer>,
    /// By row: its factor at its own last moment, which is that of its failure if it has one.
    pub(crate) at_exit: Arc<Vec<f64>>,
}
