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

/// A Fenwick tree, for ranges that start at the first slot.
pub(crate) struct Fenwick;

impl Tree for Fenwick {
    fn nodes(slots: usize) -> usize {
        slots + 1
    }

    #[inline(always)]
    fn range(_: usize, _: usize, mut to: usize, mut visit: impl FnMut(usize)) {
        while to > 0 {
            visit(to);
            to &= to - 1;
        }
    }

    #[inline(always)]
    fn slot(slots: usize, slot: usize, mut visit: impl FnMut(usize)) {
        let mut node = slot + 1;
        while node <= slots {
            visit(node);
            node += node & node.wrapping_neg();
        }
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

/// Sums of the first slots, for recursions in which a value depends on earlier sums.
pub(crate) struct PrefixSums<T>(Vec<T>);

impl<T: Copy + Default + std::ops::AddAssign> PrefixSums<T> {
    pub(crate) fn new(slots: usize) -> Self {
        Self(vec![T::default(); Fenwick::nodes(slots)])
    }

    #[inline]
    pub(crate) fn add(&mut self, slot: usize, value: T) {
        Fenwick::slot(self.0.len() - 1, slot, |node| self.0[node] += value);
    }

    /// The sum of the slots before `slot`.
    #[inline]
    pub(crate) fn before(&self, slot: usize) -> T {
        let mut sum = T::default();
        Fenwick::range(0, 0, slot, |node| sum += self.0[node]);
        sum
    }
}
