/// Counts how many of some sorted coordinates lie below a given one.
pub(crate) struct Counter {
    sorted: Vec<u32>,
    table: Vec<u32>,
}

impl Counter {
    pub(crate) fn new(sorted: Vec<u32>, queries: usize) -> Self {
        let end = sorted.last().map_or(0, |&last| last as usize + 1);
        let mut table = Vec::new();
        if end <= 8 * queries {
            for (count, &coordinate) in sorted.iter().enumerate() {
                table.resize(coordinate as usize + 1, count as u32);
            }
            table.push(sorted.len() as u32);
        }
        Self { sorted, table }
    }

    #[inline]
    pub(crate) fn below(&self, coordinate: u32) -> u32 {
        match self.table.len() {
            0 => self.sorted.partition_point(|&other| other < coordinate) as u32,
            len => self.table[(coordinate as usize).min(len - 1)],
        }
    }

    pub(crate) fn len(&self) -> usize {
        self.sorted.len()
    }
}
