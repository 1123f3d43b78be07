//! The people and their first diagnoses, on the grid of the cases' times.
//!
//! A *cell* is a stratum and a time at which somebody is a case of some code. Those at risk of an
//! outcome in a cell are those who are followed there, less those who have had the outcome.

use rayon::prelude::*;

use super::Diagnoses;
use super::likelihood::Counts;
use crate::common::*;
use crate::data::{Groups, TIE_TOLERANCE, count_through, ordered, sort_by_code};
use crate::numeric::{between, runs};

/// A person's first diagnosis of one code.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
struct First {
    person: u32,
    code: u32,
    /// The first cell in which the person is exposed by it, and the first after it.
    exposed: u32,
    after: u32,
    /// Whether it falls within follow-up.
    is_case: bool,
    /// The places among the code's cases at which the person is followed, and has had it.
    gone: [u32; 2],
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct Layout {
    cells: usize,
    /// By person: the cells in which they are followed.
    spans: Vec<Range<u32>>,
    /// In order of person, and where each person starts.
    firsts: Vec<First>,
    person_starts: Vec<u32>,
    /// Their positions in order of code, and where each code starts.
    by_code: Vec<u32>,
    code_starts: Vec<u32>,
    /// By code: the cell of each case, ascending, and the number at risk there.
    cases: Vec<Vec<u32>>,
    at_risk: Vec<Vec<u32>>,
}

/// The times of the cells, and where each stratum starts.
struct Grid(Vec<f64>, Vec<u32>);

impl Grid {
    fn new(mut cases: Vec<(u32, f64)>, strata: usize) -> Self {
        cases.par_sort_unstable_by_key(|&(stratum, time)| (stratum, ordered(time)));
        cases.dedup_by(|next, kept| next.0 == kept.0 && !is_later(next.1, kept.1));
        let start = |stratum: u32| cases.partition_point(|case| case.0 < stratum) as u32;
        Self(cases.iter().map(|case| case.1).collect(), (0..=strata as u32).map(start).collect())
    }

    /// The first cell of a stratum that is after a time.
    fn after(&self, stratum: u32, time: f64) -> u32 {
        let own = between(&self.1, stratum as usize);
        (own.start + count_through(&self.0[own], time)) as u32
    }
}

fn is_later(time: f64, other: f64) -> bool {
    time > other * (1.0 + TIE_TOLERANCE)
}

/// The position of each person's first diagnosis of each code, in order of person.
fn firsts(Diagnoses { person, code, time, .. }: Diagnoses) -> Vec<usize> {
    let mut keys = tabulate(person.len(), |k| (person[k], code[k], ordered(time[k]), k as u32));
    keys.par_sort_unstable();
    keys.dedup_by_key(|key| (key.0, key.1));
    keys.into_iter().map(|key| key.3 as usize).collect()
}

/// For each place, the number of some ranges that hold it.
struct Cover(Vec<i32>);

impl Cover {
    fn new(places: usize) -> Self {
        Self(vec![0; places + 1])
    }

    fn add(&mut self, range: Range<u32>) {
        if !range.is_empty() {
            self.0[range.start as usize] += 1;
            self.0[range.end as usize] -= 1;
        }
    }

    fn counts(&self) -> impl Iterator<Item = u32> {
        self.0.iter().scan(0, |count, change| {
            *count += change;
            Some(*count as u32)
        })
    }
}

impl Layout {
    pub(super) fn new(
        [entry, exit]: [&[f64]; 2],
        strata: &Groups,
        diagnoses: Diagnoses,
        codes: usize,
    ) -> Result<Self> {
        let Diagnoses { person, code, time, onset } = diagnoses;
        let (mut kept, who) = (firsts(diagnoses), |k: usize| person[k] as usize);
        kept.retain(|&k| !is_later(time[k], exit[who(k)]));
        let is_case = |k: &usize| is_later(time[*k], entry[who(*k)]);
        let cases = kept.iter().copied().filter(is_case).map(|k| (strata.codes[who(k)], time[k]));
        let grid = Grid::new(cases.collect(), strata.count());
        checkpoint()?;
        let after =
            |person: usize, time: f64| grid.after(strata.codes[person], time.max(entry[person]));
        let first = |k: usize| First {
            person: person[k],
            code: code[k],
            exposed: after(who(k), onset[k]),
            after: after(who(k), time[k]),
            is_case: is_case(&k),
            gone: [0; 2],
        };
        let firsts = tabulate(kept.len(), |k| first(kept[k]));
        let all = Vec::from_iter(0..firsts.len() as u32);
        let (by_code, code_starts) = sort_by_code(&all, codes, |k| firsts[k].code);
        let mut layout = Self {
            cells: grid.0.len(),
            spans: (0..entry.len())
                .into_par_iter()
                .map(|k| after(k, entry[k])..after(k, exit[k]))
                .collect(),
            person_starts: sort_by_code(&all, entry.len(), |k| firsts[k].person).1,
            firsts,
            by_code,
            code_starts,
            cases: Vec::new(),
            at_risk: Vec::new(),
        };
        layout.count_at_risk().map(|()| layout)
    }

    fn count_at_risk(&mut self) -> Result<()> {
        let mut cover = Cover::new(self.cells);
        self.spans.iter().for_each(|span| cover.add(span.clone()));
        let followed = Vec::from_iter(cover.counts());
        let of_code = |own: Range<usize>| {
            let firsts = || self.by_code[own.clone()].iter().map(|&k| &self.firsts[k as usize]);
            let mut cases = Vec::from_iter(firsts().filter(|it| it.is_case).map(|it| it.after - 1));
            cases.sort_unstable();
            let place = |cell: u32| cases.partition_point(|&case| case < cell) as u32;
            let ends = |it: &First| [it.after, self.spans[it.person as usize].end].map(place);
            let (places, mut gone) = (Vec::from_iter(firsts().map(ends)), Cover::new(cases.len()));
            places.iter().for_each(|&[from, to]| gone.add(from..to));
            let left =
                cases.iter().zip(gone.counts()).map(|(&cell, gone)| followed[cell as usize] - gone);
            let at_risk = left.collect();
            Ok((places, (cases, at_risk)))
        };
        let found = Vec::from_iter(runs(&self.code_starts)).into_iter().in_parallel(of_code)?;
        let places: Vec<Vec<[u32; 2]>>;
        (places, (self.cases, self.at_risk)) = found.into_iter().unzip();
        let each = self.by_code.iter().zip(places.into_iter().flatten());
        each.for_each(|(&k, gone)| self.firsts[k as usize].gone = gone);
        Ok(())
    }

    /// Lays the exposed of one code on the grid, for some outcomes.
    pub(super) fn exposed(&self, code: usize, outcomes: &[usize]) -> Exposed<'_> {
        let mut outcome = Vec::from_iter(self.cases.iter().map(|_| None));
        outcomes.iter().for_each(|&k| outcome[k] = Some((Cover::new(self.cases[k].len()), 0)));
        let mut cover = Cover::new(self.cells);
        for &k in &self.by_code[between(&self.code_starts, code)] {
            let First { person, exposed, .. } = self.firsts[k as usize];
            let end = self.spans[person as usize].end;
            cover.add(exposed..end);
            for other in &self.firsts[between(&self.person_starts, person as usize)] {
                let Some((gone, cases)) = &mut outcome[other.code as usize] else { continue };
                let [from, to] = other.gone;
                let later = &self.cases[other.code as usize][from as usize..to as usize];
                let unexposed = if exposed > other.after {
                    later.partition_point(|&case| case < exposed)
                } else {
                    0
                };
                gone.add(from + unexposed as u32..to);
                *cases += usize::from(other.is_case && exposed < other.after);
            }
        }
        Exposed { layout: self, followed: cover.counts().collect(), outcome }
    }
}

/// Those who are exposed by one code.
pub(super) struct Exposed<'a> {
    layout: &'a Layout,
    /// By cell.
    followed: Vec<u32>,
    /// By code: how many of them have had it before each of its cases, and how many are its cases.
    outcome: Vec<Option<(Cover, usize)>>,
}

impl Exposed<'_> {
    /// An outcome's counts. `odds` gets those of being exposed, at each case that had both kinds at risk.
    pub(super) fn at_cases(&self, code: usize, odds: &mut Vec<f64>) -> Counts {
        let (cells, at_risk) = (&self.layout.cases[code], &self.layout.at_risk[code]);
        let mut counts = Counts { cases: cells.len(), exposed: 0, certain: 0 };
        odds.clear();
        let Some((gone, cases)) = &self.outcome[code] else { return counts };
        for ((&cell, &all), gone) in cells.iter().zip(at_risk).zip(gone.counts()) {
            match self.followed[cell as usize] - gone {
                0 => {}
                exposed if exposed == all => counts.certain += 1,
                exposed => odds.push(f64::from(exposed) / f64::from(all - exposed)),
            }
        }
        Counts { exposed: *cases, ..counts }
    }
}
