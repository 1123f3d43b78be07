//! Which boxes hold which points, as a list of sweeps.
//!
//! A sweep moves along the first axis, only ever adding boxes, and keeps a tree on the second.
//! Right-censored data need one sweep. A box with delayed entry is cut in two where its ends part
//! in a binary division of the points, and each half joins a sweep that runs towards the cut.
//! A third axis is divided in the same way, and gives each box a logarithmic number of sweeps.

use super::Counter;
use super::spans::Spans;
use super::trees::{Digits, Segments, Total, Tree};
use crate::common::*;
use crate::numeric::{distinct, lanes::add};
use crate::runtime::exit_point;

pub(crate) const MAX_AXES: usize = 3;

/// A box of the integer coordinates `from..to` on each axis.
#[derive(Clone, Copy)]
pub(crate) struct Region {
    pub(crate) id: u32,
    pub(crate) from: [u32; MAX_AXES],
    pub(crate) to: [u32; MAX_AXES],
}

/// A point with integer coordinates.
#[derive(Clone, Copy)]
pub(crate) struct Spot {
    pub(crate) id: u32,
    pub(crate) at: [u32; MAX_AXES],
}

#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
struct Entrant {
    row: u32,
    from: u32,
    to: u32,
}

#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
struct Stop {
    point: u32,
    slot: u32,
    /// The number of rows that join the sweep just before this point.
    entrants: u32,
}

#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
struct Sweep {
    stops: usize,
    slots: usize,
}

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(crate) struct Sweeps {
    axes: usize,
    /// Whether any box starts past the first slot of the second axis.
    ranged: bool,
    sweeps: Vec<Sweep>,
    stops: Vec<Stop>,
    entrants: Vec<Entrant>,
    /// On the line, the rows with delayed entry that need no sweep.
    spans: Spans,
}

impl Counter {
    /// Turns one axis of each box into counts of coordinates, and drops the boxes left empty.
    fn narrow(&self, regions: &mut Vec<Region>, axis: usize) {
        regions.retain_mut(|region| {
            region.from[axis] = self.below(region.from[axis]);
            region.to[axis] = self.below(region.to[axis]);
            region.from[axis] < region.to[axis]
        });
    }
}

/// The parts of `regions` that lie in `from..to` on one axis.
fn clipped(regions: &[Region], axis: usize, from: u32, to: u32) -> Vec<Region> {
    let clip = |mut region: Region| {
        region.from[axis] = region.from[axis].max(from);
        region.to[axis] = region.to[axis].min(to);
        (region.from[axis] < region.to[axis]).then_some(region)
    };
    regions.iter().copied().filter_map(clip).collect()
}

impl Sweeps {
    pub(crate) fn new(axes: usize) -> Self {
        Self { axes, ..Self::default() }
    }

    /// Adds a set of boxes and points that have nothing to do with those added before.
    /// On the line, points must be numbered consecutively in order of time.
    pub(crate) fn extend(&mut self, mut regions: Vec<Region>, mut spots: Vec<Spot>) {
        if self.axes < 3 {
            return self.add_plane(regions, spots);
        }
        spots.sort_by_key(|spot| spot.at[2]);
        let coordinates = spots.iter().map(|spot| spot.at[2]).collect();
        Counter::new(coordinates, regions.len()).narrow(&mut regions, 2);
        self.divide_third(regions, &spots, 0, spots.len() as u32);
    }

    /// The same on the line, for rows from `first` on that start at the origin and have these
    /// falling `exits`.
    pub(super) fn add_line(&mut self, first: u32, exits: &[u32], spots: &[Spot]) {
        let mut joined = 0;
        for spot in spots.iter().rev() {
            let entrants = exits[joined..].iter().take_while(|&&exit| exit > spot.at[0]).count();
            self.stops.push(Stop { point: spot.id, slot: 0, entrants: entrants as u32 });
            joined += entrants;
        }
        let entrant = |row| Entrant { row, from: 0, to: 1 };
        self.entrants.extend((first..first + joined as u32).map(entrant));
        self.sweeps.push(Sweep { stops: spots.len(), slots: 1 });
    }

    fn divide_third(&mut self, regions: Vec<Region>, spots: &[Spot], from: u32, to: u32) {
        if regions.is_empty() {
            return;
        }
        let (covering, rest): (Vec<_>, Vec<_>) =
            regions.into_iter().partition(|region| (region.from[2], region.to[2]) == (from, to));
        if !covering.is_empty() {
            self.add_plane(covering, spots[from as usize..to as usize].to_vec());
        }
        let middle = from.midpoint(to);
        self.divide_third(clipped(&rest, 2, from, middle), spots, from, middle);
        self.divide_third(clipped(&rest, 2, middle, to), spots, middle, to);
    }

    fn add_plane(&mut self, mut regions: Vec<Region>, mut spots: Vec<Spot>) {
        spots.sort_by_key(|spot| spot.at[0]);
        let coordinates = spots.iter().map(|spot| spot.at[0]).collect();
        Counter::new(coordinates, regions.len()).narrow(&mut regions, 0);
        if self.axes == 1 {
            let id = |place: u32| spots[place as usize].id;
            let mut is_span = |r: &Region| self.spans.take(r.id, id(r.from[0]), id(r.to[0] - 1));
            regions.retain(|region| region.from[0] == 0 || !is_span(region));
        }
        self.divide_first(regions, &spots, 0, spots.len() as u32);
    }

    fn divide_first(&mut self, mut early: Vec<Region>, spots: &[Spot], from: u32, to: u32) {
        if early.is_empty() {
            return;
        }
        let (late, inner): (Vec<_>, Vec<_>) = early
            .extract_if(.., |region| region.from[0] > from)
            .partition(|region| region.to[0] == to);
        let within = &spots[from as usize..to as usize];
        self.add_sweep(early, within.iter().rev(), |region| to - region.to[0]);
        self.add_sweep(late, within.iter(), |region| region.from[0] - from);
        let middle = from.midpoint(to);
        self.divide_first(clipped(&inner, 0, from, middle), spots, from, middle);
        self.divide_first(clipped(&inner, 0, middle, to), spots, middle, to);
    }

    /// One pass over `spots`, which each box joins after `joins(box)` of them.
    fn add_sweep<'a>(
        &mut self,
        mut regions: Vec<Region>,
        spots: impl Iterator<Item = &'a Spot> + Clone,
        joins: impl Fn(&Region) -> u32,
    ) {
        let Some(first) = regions.iter().map(&joins).min() else { return };
        let spots = spots.skip(first as usize);
        let slots = distinct(spots.clone().map(|spot| spot.at[1]).collect());
        let slots = Counter::new(slots, regions.len());
        if self.axes > 1 {
            slots.narrow(&mut regions, 1);
        }
        if !regions.is_sorted_by_key(&joins) {
            regions.sort_unstable_by_key(|region| (joins(region), region.id));
        }
        let start = self.stops.len();
        let stop = |s: &Spot| Stop { point: s.id, slot: slots.below(s.at[1]), entrants: 0 };
        self.stops.extend(spots.map(stop));
        self.entrants.reserve(regions.len());
        for region in &regions {
            self.stops[start + (joins(region) - first) as usize].entrants += 1;
            self.ranged |= region.from[1] > 0;
            self.entrants.push(Entrant { row: region.id, from: region.from[1], to: region.to[1] });
        }
        self.sweeps.push(Sweep { stops: self.stops.len() - start, slots: slots.len() });
    }

    /// A rough count of the additions in one gather or scatter, for the rows and for the points.
    pub(crate) fn cost(&self) -> (f64, f64) {
        let depth = if self.axes == 1 { 1.0 } else { 8.0 };
        let rows = self.entrants.len() + 4 * self.spans.len();
        (rows as f64 * depth, self.stops.len() as f64 * depth)
    }

    /// [`Self::gather`] of values that are at hand. Unlike a closure, they need no new copy of the
    /// sweeps to be compiled.
    pub(crate) fn gather_from<const N: usize>(
        &self,
        points: usize,
        by_row: &[[f64; N]],
    ) -> Vec<[f64; N]> {
        self.gather(points, |row| Some(by_row[row]))
    }

    /// The transpose of [`Self::gather_from`], which adds to the rows' `sums`.
    pub(crate) fn scatter_into<const N: usize>(
        &self,
        by_point: &[[f64; N]],
        sums: &mut [[f64; N]],
    ) {
        let receive = |row: usize, share| add(&mut sums[row], share);
        self.scatter(by_point.len(), |point| by_point[point], |_| true, receive);
    }

    /// For each of `points` points, the sum of `value(row)` over the boxes that hold it.
    pub(crate) fn gather<const N: usize>(
        &self,
        points: usize,
        value: impl Fn(usize) -> Option<[f64; N]>,
    ) -> Vec<[f64; N]> {
        exit_point();
        let mut sums = vec![[0.0; N]; points];
        self.spans.gather(&mut sums, &value);
        match (self.axes, self.ranged) {
            (1, _) => self.gather_with::<Total, N>(&mut sums, value),
            (_, false) => self.gather_with::<Digits, N>(&mut sums, value),
            // Beside a segment tree's work an indirect call is cheap, and saves a copy of it.
            (_, true) => self.gather_with::<Segments, N>(&mut sums, &value as &dyn Fn(_) -> _),
        }
        sums
    }

    fn gather_with<T: Tree, const N: usize>(
        &self,
        sums: &mut [[f64; N]],
        value: impl Fn(usize) -> Option<[f64; N]>,
    ) {
        let (mut stops, mut entrants) = (self.stops.iter(), self.entrants.iter());
        let mut tree = Vec::new();
        for sweep in &self.sweeps {
            tree.clear();
            tree.resize(T::nodes(sweep.slots), [0.0; N]);
            for stop in stops.by_ref().take(sweep.stops) {
                for entrant in entrants.by_ref().take(stop.entrants as usize) {
                    let Some(value) = value(entrant.row as usize) else { continue };
                    let (from, to) = (entrant.from as usize, entrant.to as usize);
                    T::range(sweep.slots, from, to, |node| add(&mut tree[node], value));
                }
                let mut sum = sums[stop.point as usize];
                T::slot(sweep.slots, stop.slot as usize, |node| add(&mut sum, tree[node]));
                sums[stop.point as usize] = sum;
            }
        }
    }

    /// Sums `value(point)` over the points in each box that is `wanted`. A row's sum is passed to
    /// `receive` in one or more shares.
    pub(crate) fn scatter<const N: usize>(
        &self,
        points: usize,
        value: impl Fn(usize) -> [f64; N],
        wanted: impl Fn(usize) -> bool,
        mut receive: impl FnMut(usize, [f64; N]),
    ) {
        exit_point();
        self.spans.scatter(points, &value, &wanted, &mut receive);
        match (self.axes, self.ranged) {
            (1, _) => self.scatter_with::<Total, N>(value, wanted, receive),
            (_, false) => self.scatter_with::<Digits, N>(value, wanted, receive),
            (_, true) => self.scatter_with::<Segments, N>(
                &value as &dyn Fn(_) -> _,
                &wanted as &dyn Fn(_) -> _,
                &mut receive as &mut dyn FnMut(_, _),
            ),
        }
    }

    fn scatter_with<T: Tree, const N: usize>(
        &self,
        value: impl Fn(usize) -> [f64; N],
        wanted: impl Fn(usize) -> bool,
        mut receive: impl FnMut(usize, [f64; N]),
    ) {
        let (mut stops, mut entrants) = (self.stops.iter().rev(), self.entrants.iter().rev());
        let mut tree = Vec::new();
        for sweep in self.sweeps.iter().rev() {
            tree.clear();
            tree.resize(T::nodes(sweep.slots), [0.0; N]);
            for stop in stops.by_ref().take(sweep.stops) {
                let value = value(stop.point as usize);
                T::slot(sweep.slots, stop.slot as usize, |node| add(&mut tree[node], value));
                for entrant in entrants.by_ref().take(stop.entrants as usize) {
                    if wanted(entrant.row as usize) {
                        let (from, to) = (entrant.from as usize, entrant.to as usize);
                        let mut sum = [0.0; N];
                        T::range(sweep.slots, from, to, |node| add(&mut sum, tree[node]));
                        receive(entrant.row as usize, sum);
                    }
                }
            }
        }
    }
}
