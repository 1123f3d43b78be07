//! Running sums over the second axis of a sweep.
//!
//! Each tree names the nodes that make up a range of slots, and the nodes that hold one slot.
//! A range and a slot share one node if the slot lies in the range, and none otherwise. So values
//! may be added to ranges and read at slots, or added to slots and read over ranges.

pub(crate) trait Tree {
    fn nodes(slots: usize) -> usize;
    fn range(slots: usize, from: usize, to: usize, visit: impl FnMut(usize));
    fn slot(slots: usize, slot: usize, visit: impl FnMut(usize));
}

/// No second axis: one running total.
pub(crate) struct Total;

impl Tree for Total {
    fn nodes(_: usize) -> usize {
        1
    }

    #[inline(always)]
    fn range(_: usize, _: usize, _: usize, mut visit: impl FnMut(usize)) {
        visit(0);
    }

    #[inline(always)]
    fn slot(_: usize, _: usize, mut visit: impl FnMut(usize)) {
        visit(0);
    }
}

/// For ranges that start at the first slot. A range is filed under each leading run of the
/// hexadecimal digits of its end, and a slot looks at those that part from it with a larger digit.
///
/// That is few steps, and always as many, for the rows, which far outnumber the points.
pub(crate) struct Digits;

impl Digits {
    /// Visits each level's first node, its last index, and the index there of `place`.
    #[inline(always)]
    fn levels(slots: usize, place: usize, mut visit: impl FnMut(usize, usize, usize)) {
        let (mut start, mut last, mut place) = (0, slots, place);
        while last > 0 {
            visit(start, last, place);
            (start, last, place) = (start + last + 1, last >> 4, place >> 4);
        }
    }
}

impl Tree for Digits {
    fn nodes(slots: usize) -> usize {
        slots + slots / 15 + 16
    }

    #[inline(always)]
    fn range(slots: usize, _: usize, to: usize, mut visit: impl FnMut(usize)) {
        Self::levels(slots, to, |start, _, place| visit(start + place));
    }

    #[inline(always)]
    fn slot(slots: usize, slot: usize, mut visit: impl FnMut(usize)) {
        Self::levels(slots, slot, |start, last, place| {
            (start + place + 1..start + last.min(place | 15) + 1).for_each(&mut visit);
        });
    }
}

/// A segment tree, for any range.
pub(crate) struct Segments;

impl Tree for Segments {
    fn nodes(slots: usize) -> usize {
        2 * slots
    }

    #[inline(always)]
    fn range(slots: usize, from: usize, to: usize, mut visit: impl FnMut(usize)) {
        let (mut left, mut right) = (from + slots, to + slots);
        while left < right {
            if left & 1 == 1 {
                visit(left);
            }
            if right & 1 == 1 {
                visit(right - 1);
            }
            (left, right) = (left.div_ceil(2), right / 2);
        }
    }

    #[inline(always)]
    fn slot(slots: usize, slot: usize, mut visit: impl FnMut(usize)) {
        let mut node = slot + slots;
        while node > 0 {
            visit(node);
            node /= 2;
        }
    }
}

/// A Fenwick tree, for recursions in which a value depends on earlier sums.
pub(crate) struct PrefixSums<T>(Vec<T>);

impl<T: Copy + Default + std::ops::AddAssign> PrefixSums<T> {
    pub(crate) fn new(slots: usize) -> Self {
        Self(vec![T::default(); slots + 1])
    }

    #[inline]
    pub(crate) fn add(&mut self, slot: usize, value: T) {
        let mut node = slot + 1;
        while let Some(sum) = self.0.get_mut(node) {
            *sum += value;
            node += node & node.wrapping_neg();
        }
    }

    /// The sum of the slots before `slot`.
    #[inline]
    pub(crate) fn before(&self, mut slot: usize) -> T {
        let mut sum = T::default();
        while slot > 0 {
            sum += self.0[slot];
            slot &= slot - 1;
        }
        sum
    }
}
