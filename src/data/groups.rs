use rayon::prelude::*;

use crate::common::*;
use crate::error::{check_rows, check_size};

/// A partition of rows, such as into strata or clusters. Groups are numbered from zero.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Groups {
    pub(crate) codes: Vec<u32>,
    count: usize,
    names: Option<Arc<Vec<String>>>,
}

impl Groups {
    fn numbered(codes: Vec<u32>, count: usize) -> Self {
        Self { codes, count, names: None }
    }

    /// One group for each distinct label, numbered in the labels' sorted order.
    pub fn new<T: Ord + Sync>(labels: &[T]) -> Self {
        let mut order: Vec<u32> = (0..labels.len() as u32).collect();
        order.par_sort_unstable_by_key(|&row| &labels[row as usize]);
        let mut codes = vec![0; labels.len()];
        let mut count = 0;
        for group in order.chunk_by(|&a, &b| labels[a as usize] == labels[b as usize]) {
            group.iter().for_each(|&row| codes[row as usize] = count as u32);
            count += 1;
        }
        Self::numbered(codes, count)
    }

    /// The same as [`Self::new`], and quicker for text.
    pub fn of_text(labels: &[&str]) -> Self {
        let first = labels.first().map_or(&[][..], |label| label.as_bytes());
        let common = |so_far: usize, label: &&str| {
            first[..so_far].iter().zip(label.bytes()).take_while(|(a, b)| *a == b).count()
        };
        let shared = labels.iter().fold(first.len(), common);
        // The first bytes that differ and the length decide most comparisons without the text.
        let mut keyed = tabulate(labels.len(), |row| {
            let (tail, mut head) = (&labels[row].as_bytes()[shared..], [0; 8]);
            head[..tail.len().min(8)].copy_from_slice(&tail[..tail.len().min(8)]);
            (u64::from_be_bytes(head), tail.len().min(9) as u32, row as u32)
        });
        let compare = |a: &(u64, u32, u32), b: &(u64, u32, u32)| match (a.0, a.1).cmp(&(b.0, b.1)) {
            std::cmp::Ordering::Equal if a.1 > 8 => labels[a.2 as usize].cmp(labels[b.2 as usize]),
            order => order,
        };
        keyed.par_sort_unstable_by(compare);
        let (mut codes, mut count) = (vec![0; labels.len()], 0);
        for group in keyed.chunk_by(|a, b| compare(a, b).is_eq()) {
            group.iter().for_each(|key| codes[key.2 as usize] = count as u32);
            count += 1;
        }
        Self::numbered(codes, count)
    }

    /// Groups that are already numbered from 0 to `count - 1`. Some may be empty.
    ///
    /// # Errors
    /// If a code is not below `count`.
    pub fn from_codes(codes: ArrayView1<u32>, count: usize) -> Result<Self> {
        let valid = codes.iter().map(|&code| (code as usize) < count);
        check_rows("a group's number", "less than the number of groups", valid)?;
        let remedy = "number the groups consecutively";
        check_size("the number of groups", count as f64, limits::ROWS, remedy)?;
        Ok(Self::numbered(codes.to_vec(), count))
    }

    /// The same groups with a name each, for the parts of a model and for notices.
    ///
    /// # Errors
    /// If there is not one name for each group.
    pub fn named(self, names: &[&str]) -> Result<Self> {
        check_length("the list of the groups' names", self.count, names.len())?;
        let names = names.iter().map(|&name| name.to_owned()).collect();
        Ok(Self { names: Some(Arc::new(names)), ..self })
    }

    /// A group's name, which by default is like `"group 0"`.
    pub(crate) fn name(&self, group: usize) -> String {
        self.names.as_ref().map_or_else(|| format!("group {group}"), |names| names[group].clone())
    }

    /// The number of groups.
    pub fn count(&self) -> usize {
        self.count
    }

    /// The group of each row.
    pub fn codes(&self) -> &[u32] {
        &self.codes
    }

    /// The number of groups that hold a row.
    pub(crate) fn occupied(&self) -> usize {
        let mut seen = vec![false; self.count];
        self.codes.iter().for_each(|&code| seen[code as usize] = true);
        seen.into_iter().filter(|&seen| seen).count()
    }

    /// The number of groups among some rows, counted as far as `most`.
    pub(crate) fn among(&self, rows: Range<usize>, most: usize) -> usize {
        let mut seen = std::collections::HashSet::new();
        self.codes[rows].iter().filter(|&code| seen.insert(code)).take(most).count()
    }

    /// The same groups, for a selection of rows.
    pub(crate) fn take(&self, rows: &[u32]) -> Self {
        let codes = tabulate(rows.len(), |k| self.codes[rows[k] as usize]);
        Self { codes, count: self.count, names: self.names.clone() }
    }

    /// Several selections of the same groups, one after another.
    pub(crate) fn stack(parts: &[&Self]) -> Self {
        let codes = parts.iter().flat_map(|part| part.codes.iter().copied()).collect();
        Self::numbered(codes, parts[0].count)
    }

    /// The combinations that occur of these groups and others of the same rows, in sorted order.
    pub(crate) fn crossed(&self, inner: &Self) -> Self {
        let cell = |row: usize| self.codes[row] as usize * inner.count + inner.codes[row] as usize;
        let (rows, cells) = (self.codes.len(), self.count * inner.count);
        if cells > 8 * rows {
            return Self::new(&tabulate(rows, cell));
        }
        let (mut numbers, mut count) = (vec![0u32; cells], 0);
        (0..rows).for_each(|row| numbers[cell(row)] = 1);
        for number in &mut numbers {
            (*number, count) = (count, count + *number);
        }
        Self::numbered(tabulate(rows, |row| numbers[cell(row)]), count as usize)
    }

    /// The given groups, or else all rows in one.
    pub(crate) fn or_single(given: Option<Self>, what: &str, rows: usize) -> Result<Self> {
        check_groups(what, rows, given.as_ref())?;
        Ok(given.unwrap_or_else(|| Self::numbered(vec![0; rows], 1)))
    }

    /// The given groups, or else each row in its own.
    pub(crate) fn or_separate(given: Option<Self>, what: &str, rows: usize) -> Result<Self> {
        check_groups(what, rows, given.as_ref())?;
        Ok(given.unwrap_or_else(|| Self::numbered((0..rows as u32).collect(), rows)))
    }

    /// The rows in order of group, and where each group starts among them.
    pub(crate) fn members(&self) -> (Vec<u32>, Vec<u32>) {
        let rows: Vec<u32> = (0..self.codes.len() as u32).collect();
        sort_by_code(&rows, self.count, |row| self.codes[row])
    }
}

/// Refuses groups that are given, unless they are of so many rows.
pub(crate) fn check_groups(what: &str, rows: usize, groups: Option<&Groups>) -> Result<()> {
    groups.map_or(Ok(()), |groups| check_length(what, rows, groups.codes.len()))
}

/// A stable counting sort of `rows`, with the start of each of the `count` codes and the end.
pub(crate) fn sort_by_code(
    rows: &[u32],
    count: usize,
    code: impl Fn(usize) -> u32,
) -> (Vec<u32>, Vec<u32>) {
    let codes: Vec<u32> = rows.iter().map(|&row| code(row as usize)).collect();
    let mut starts = vec![0u32; count + 2];
    codes.iter().for_each(|&code| starts[code as usize + 2] += 1);
    (2..starts.len()).for_each(|k| starts[k] += starts[k - 1]);
    let mut sorted = vec![0; rows.len()];
    for (&row, &code) in rows.iter().zip(&codes) {
        let next = &mut starts[code as usize + 1];
        sorted[*next as usize] = row;
        *next += 1;
    }
    starts.pop();
    (sorted, starts)
}
