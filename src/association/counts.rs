//! Each pair's concordant and discordant pairings within one bin, by two sweeps.
//!
//! A pairing belongs to the bin that holds the smaller time on each axis, and counts if both of
//! those failures have the wanted causes. Ties on either axis count for neither kind.

use serde::{Deserialize, Serialize};

use crate::numeric::distinct;
use crate::risk::{Counter, PrefixSums};

/// One pair of times, as ranks from one.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub(super) struct Record {
    pub(super) rank: [u32; 2],
    pub(super) cause: [u32; 2],
    /// The pair's position within its group.
    pub(super) subject: u32,
}

/// The ranks `(low, high]` on each axis, and the causes wanted.
#[derive(Clone, Copy)]
pub(super) struct Cell {
    pub(super) low: [u32; 2],
    pub(super) high: [u32; 2],
    pub(super) causes: [u32; 2],
}

impl Cell {
    fn wants(&self, axis: usize, rank: u32, cause: u32) -> bool {
        self.low[axis] < rank && rank <= self.high[axis] && cause == self.causes[axis]
    }
}

#[derive(Clone, Copy)]
struct Member {
    rank: u32,
    /// The number of wanted failure times below its own on the second axis.
    slot: u32,
    wanted: [bool; 2],
    subject: u32,
}

/// Counts of members by slot.
struct Tally {
    sums: PrefixSums<u32>,
    total: u32,
}

impl Tally {
    fn new(slots: usize) -> Self {
        Self { sums: PrefixSums::new(slots), total: 0 }
    }

    #[inline]
    fn add(&mut self, member: &Member, copies: u32) {
        self.sums.add(member.slot as usize, copies);
        self.total += copies;
    }

    /// Those with an earlier second time, if all that were added are wanted on that axis.
    #[inline]
    fn earlier(&self, member: &Member) -> u32 {
        self.sums.before(member.slot as usize)
    }

    /// Those with a later second time, if `member` is wanted on that axis.
    #[inline]
    fn later(&self, member: &Member) -> u32 {
        self.total - self.sums.before(member.slot as usize + 1)
    }
}

/// The `records` that are past the cell's start on both axes, of the subjects that have copies.
fn reaching<'r>(
    records: &'r [Record],
    copies: &[u32],
    cell: Cell,
) -> impl Iterator<Item = &'r Record> + Clone {
    let beyond = &records[records.partition_point(|record| record.rank[0] <= cell.low[0])..];
    beyond.iter().filter(move |r| r.rank[1] > cell.low[1] && copies[r.subject as usize] > 0)
}

/// The records that reach a cell as the sweeps see them, and the number of their slots.
fn members(records: &[Record], copies: &[u32], cell: Cell) -> (Vec<Member>, usize) {
    let wanted = |r: &Record| [0, 1].map(|axis| cell.wants(axis, r.rank[axis], r.cause[axis]));
    let inside = reaching(records, copies, cell);
    let ranks = inside.clone().filter(|record| wanted(record)[1]).map(|record| record.rank[1]);
    let slots = Counter::new(distinct(ranks.collect()), inside.size_hint().1.unwrap_or(0));
    let member = |r: &Record| Member {
        rank: r.rank[0],
        slot: slots.below(r.rank[1]),
        wanted: wanted(r),
        subject: r.subject,
    };
    (inside.map(member).collect(), slots.len() + 1)
}

/// By subject: the concordant and the discordant pairings of one copy of it.
///
/// `records` are in order of first rank. With `mirrored`, each subject has a second record with
/// its members swapped, which is not a partner for the first. Nor are copies, being tied.
pub(super) fn pairings(
    records: &[Record],
    copies: &[u32],
    cell: Cell,
    mirrored: bool,
) -> Vec<[u32; 2]> {
    let (members, slots) = members(records, copies, cell);
    let mut counts = vec![[0u32; 2]; copies.len()];

    let [mut both, mut first] = [(); 2].map(|()| Tally::new(slots));
    for tied in members.chunk_by(|a, b| a.rank == b.rank) {
        for member in tied {
            let count = &mut counts[member.subject as usize];
            count[0] += both.earlier(member);
            count[1] += if member.wanted[1] { first.later(member) } else { 0 };
        }
        for member in tied.iter().filter(|member| member.wanted[0]) {
            first.add(member, copies[member.subject as usize]);
            if member.wanted[1] {
                both.add(member, copies[member.subject as usize]);
            }
        }
    }
    let [mut all, mut second] = [(); 2].map(|()| Tally::new(slots));
    for tied in members.chunk_by(|a, b| a.rank == b.rank).rev() {
        for member in tied.iter().filter(|member| member.wanted[0]) {
            let count = &mut counts[member.subject as usize];
            count[0] += if member.wanted[1] { all.later(member) } else { 0 };
            count[1] += second.earlier(member);
        }
        for member in tied {
            all.add(member, copies[member.subject as usize]);
            if member.wanted[1] {
                second.add(member, copies[member.subject as usize]);
            }
        }
    }
    let mirrors = reaching(records, copies, cell).take_while(|_| mirrored);
    for &Record { rank, cause, subject } in mirrors {
        if rank[0] < rank[1] && (0..2).all(|axis| cell.wants(axis, rank[0], cause[0])) {
            counts[subject as usize][1] -= 2 * copies[subject as usize];
        }
    }
    counts
}

/// The number of concordant and of discordant pairings.
pub(super) fn totals(counts: &[[u32; 2]], copies: &[u32]) -> [u64; 2] {
    let total = |kind: usize| {
        counts.iter().zip(copies).map(|(c, &n)| u64::from(c[kind]) * u64::from(n)).sum::<u64>()
    };
    [total(0) / 2, total(1) / 2]
}
