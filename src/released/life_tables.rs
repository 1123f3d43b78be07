//! What `cohazard::tables` held.

use crate::Result;
use crate::data::{Causes, Outcome};
use crate::life_tables::{LifeTable, TableOptions};

#[doc(hidden)]
impl LifeTable {
    pub fn kaplan_meier(outcome: &Outcome, options: TableOptions) -> Result<Self> {
        Self::new(&Causes::single(outcome, "events"), options)
    }

    pub fn aalen_johansen(causes: &Causes, options: TableOptions) -> Result<Self> {
        Self::new(causes, options)
    }
}
