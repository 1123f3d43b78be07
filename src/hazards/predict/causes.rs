//! Survival and absolute risk on one axis, for many rows.

use super::doubles::total;
use super::nodes::{Kind, Nodes};
use crate::common::*;
use crate::curves::{Quantity, Scope};
use crate::error::check_size;
use crate::influence::Tracked;
use crate::states::Chain;

/// Copies the lines of `table`, which have `width` values each, to these rows of `values`.
pub(super) fn copy_rows(values: &mut [f64], rows: &[u32], table: &[f64], width: usize) {
    for (&row, line) in rows.iter().zip(table.chunks(width)) {
        values[row as usize * width..][..width].copy_from_slice(line);
    }
}

/// Some of a kind's rows, with their risks of each cause.
struct Share<'a> {
    rows: Arc<Vec<u32>>,
    risks: Vec<Tracked<'a>>,
}

/// Some rising rows of a vector.
pub(super) fn of_rows<'a>(all: &Tracked<'a>, rows: &Arc<Vec<u32>>) -> Tracked<'a> {
    if rows.len() == all.len() { all.clone() } else { all.take(Arc::clone(rows)) }
}

impl<'a> Share<'a> {
    fn new(rows: Vec<u32>, kind: &Kind<'a>) -> Self {
        let rows = Arc::new(rows);
        Self { risks: kind.risks.iter().map(|risks| of_rows(risks, &rows)).collect(), rows }
    }
}

pub(super) struct Causes<'a> {
    chain: Chain<'a>,
    /// The rows that are interpolated, their nodes, and the risks at those.
    smooth: Option<(Share<'a>, Arc<Nodes>, Vec<Tracked<'a>>)>,
    /// The rows of a patch that has few, or in which tied causes may take survival to zero.
    direct: Share<'a>,
}

impl<'a> Causes<'a> {
    pub(super) fn new(kind: &Kind<'a>, scope: &Scope) -> Result<Self> {
        let chain = Chain::of_causes(&kind.baselines, kind.baselines.len() - 1);
        let chain = chain.wired(scope.wiring.as_deref(), kind.stratum);
        let all = Nodes::new(kind.cells.clone(), &kind.risks);
        let hazards = |time: usize| chain.hazards.iter().map(move |cause| cause.values()[time]);
        let is_tied = |&time: &usize| hazards(time).filter(|&h| h > 0.0).count() > 1;
        let tied: Vec<_> = (0..chain.times.len()).filter(is_tied).collect();
        let mut counts = vec![0; all.patches.len()];
        all.patch_of.iter().for_each(|&patch| counts[patch as usize] += 1);
        let is_smooth = |(cells, count): (&Vec<u32>, usize)| {
            let highest = all.axes.iter().zip(cells).map(|(axis, &cell)| axis.ends(cell).1);
            let total = |&time: &usize| {
                hazards(time).zip(highest.clone()).map(|(h, risk)| h * risk).sum::<f64>()
            };
            count > all.size() && tied.iter().all(|time| total(time) <= 1.0)
        };
        let smooth: Vec<bool> = all.patches.iter().zip(counts).map(is_smooth).collect();
        let (chosen, rest): (Vec<u32>, Vec<u32>) = (0..kind.rows.len() as u32)
            .partition(|&row| smooth[all.patch_of[row as usize] as usize]);
        let work = (chain.flows.len().max(10) * rest.len()) as f64 * chain.times.len() as f64;
        let remedy = "ask for earlier times or fewer profiles";
        check_size("the work for these profiles", work, limits::PASS, remedy)?;
        let smooth = (!chosen.is_empty()).then(|| {
            let share = Share::new(chosen, kind);
            let nodes =
                if rest.is_empty() { all } else { Nodes::new(kind.cells.clone(), &share.risks) };
            let places: Vec<_> = (0..nodes.count()).map(|node| nodes.risks_at(node)).collect();
            let risks = |k: usize| Tracked::constant(places.iter().map(|node| node[k]).collect());
            (share, nodes, (0..kind.risks.len()).map(risks).collect())
        });
        Ok(Self { chain, smooth, direct: Share::new(rest, kind) })
    }

    /// Each row's value at each time.
    pub(super) fn each(&self, quantity: Quantity, at: &[f64]) -> Result<Vec<f64>> {
        let places = self.chain.places(at);
        let direct = self.chain.each(quantity, &self.direct.risks, &places)?;
        let mut found = vec![(&self.direct, direct)];
        if let Some((share, nodes, risks)) = &self.smooth {
            memory::require("the interpolation", (24 * nodes.count() * at.len()) as f64)?;
            let at_nodes = self.chain.each(quantity, risks, &places)?;
            found.push((share, nodes.interpolate(at_nodes, at.len())));
        }
        let mut values = vec![0.0; found.iter().map(|(_, table)| table.len()).sum()];
        for (share, table) in found {
            copy_rows(&mut values, &share.rows, &table, at.len());
        }
        Ok(values)
    }

    /// `Σ weight × value` over the rows.
    pub(super) fn sum(
        &self,
        quantity: Quantity,
        weights: &Tracked<'a>,
        at: &[f64],
    ) -> Result<Tracked<'a>> {
        let mut sums = Vec::new();
        if !self.direct.rows.is_empty() {
            let Share { rows, risks } = &self.direct;
            sums.push(self.chain.sum(quantity, &of_rows(weights, rows), risks)?);
        }
        if let Some((share, nodes, risks)) = &self.smooth {
            let at_nodes = nodes.weights(&of_rows(weights, &share.rows), &share.risks);
            sums.push(self.chain.sum(quantity, &at_nodes, risks)?);
        }
        Ok(total(&sums).take(self.chain.places(at)))
    }
}
