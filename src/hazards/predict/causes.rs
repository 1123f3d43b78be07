//! Survival and absolute risk on one axis, for many rows.

use super::doubles::total;
use super::nodes::{Kind, Nodes};
use crate::common::*;
use crate::curves::Quantity;
use crate::error::check_size;
use crate::influence::Tracked;
use crate::states::Chain;

/// Some of a kind's rows, with their risks of each cause.
struct Share<'a> {
    rows: Arc<Vec<u32>>,
    risks: Vec<Tracked<'a>>,
}

impl<'a> Share<'a> {
    fn new(rows: Vec<u32>, kind: &Kind<'a>) -> Self {
        let mut share = Self { rows: Arc::new(rows), risks: Vec::new() };
        share.risks = kind.risks.iter().map(|own| share.of(own)).collect();
        share
    }

    fn of(&self, all: &Tracked<'a>) -> Tracked<'a> {
        if self.rows.len() == all.len() { all.clone() } else { all.take(Arc::clone(&self.rows)) }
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
    pub(super) fn new(kind: &Kind<'a>) -> Result<Self> {
        let (chain, all) = (
            Chain::of_causes(&kind.baselines, kind.baselines.len() - 1),
            Nodes::new(kind.cells.clone(), &kind.risks),
        );
        let hazards = |time: usize| chain.hazards.iter().map(move |own| own.values()[time]);
        let tied =
            (0..chain.times.len()).filter(|&time| hazards(time).filter(|&h| h > 0.0).count() > 1);
        let (tied, mut counts): (Vec<_>, _) = (tied.collect(), vec![0; all.patches.len()]);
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
        let work = 10.0 * rest.len() as f64 * chain.times.len() as f64;
        check_size(
            "the work for these profiles",
            work,
            limits::PASS,
            "ask for earlier times or fewer profiles",
        )?;
        let smooth = (!chosen.is_empty()).then(|| {
            let share = Share::new(chosen, kind);
            let nodes =
                if rest.is_empty() { all } else { Nodes::new(kind.cells.clone(), &share.risks) };
            let places: Vec<_> = (0..nodes.count()).map(|node| nodes.risks_at(node)).collect();
            let risks =
                |cause: usize| Tracked::constant(places.iter().map(|own| own[cause]).collect());
            (share, nodes, (0..kind.risks.len()).map(risks).collect())
        });
        Ok(Self { chain, smooth, direct: Share::new(rest, kind) })
    }

    /// Each row's value at each time.
    pub(super) fn each(&self, quantity: Quantity, at: &[f64]) -> Result<Vec<f64>> {
        let places = self.chain.places(at);
        let mut found =
            vec![(&self.direct, self.chain.each(quantity, &self.direct.risks, &places)?)];
        if let Some((share, nodes, risks)) = &self.smooth {
            memory::require("the interpolation", (24 * nodes.count() * at.len()) as f64)?;
            found.push((
                share,
                nodes.interpolate(self.chain.each(quantity, risks, &places)?, at.len()),
            ));
        }
        let mut values = vec![0.0; found.iter().map(|own| own.1.len()).sum()];
        for (&row, own) in
            found.iter().flat_map(|(share, own)| share.rows.iter().zip(own.chunks(at.len())))
        {
            values[row as usize * at.len()..][..at.len()].copy_from_slice(own);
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
            sums.push(self.chain.sum(quantity, &self.direct.of(weights), &self.direct.risks)?);
        }
        if let Some((share, nodes, risks)) = &self.smooth {
            sums.push(self.chain.sum(
                quantity,
                &nodes.weights(&share.of(weights), &share.risks),
                risks,
            )?);
        }
        Ok(total(&sums).take(self.chain.places(at)))
    }
}
