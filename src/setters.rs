//! The builders' methods for the options that several estimators take.

/// Gives a builder one method for each option named, which sets that option in `self.options`.
macro_rules! setters {
    ($($name:ident),*) => { $(setters!(@$name);)* };
    (@by) => { setters!(@@ by: $crate::data::Groups, "Gives each of these groups an estimate of its own."); };
    (@strata) => { setters!(@@ strata: $crate::data::Groups, "Compares rows within these groups alone. Each has its own baseline."); };
    (@subject) => { setters!(@@ subject: $crate::data::Groups, "Names the start-stop rows of one subject, which is then the default cluster."); };
    (@cluster) => { setters!(@@ cluster: $crate::data::Groups, "Lets the rows of one cluster depend on each other in any way."); };
    (@weights) => { setters!(@@ weights: impl Into<$crate::data::Column<'a>>, "Sampling weights. A row of weight zero takes no part."); };
    (@offset) => { setters!(@@ offset: impl Into<$crate::data::Column<'a>>, "A term of the linear predictor whose coefficient is one."); };
    (@varying) => { setters!(@@ varying: $crate::hazards::Varying<'a>, "Adds a term that changes with time."); };
    (@ties) => { setters!(@@ ties: $crate::hazards::Ties, "The treatment of tied failures."); };
    (@start) => { setters!(@@ start: f64, "Makes everything conditional on being free of all events at this time."); };
    (@options $kind:ty) => {
        /// Sets all of the shared options at once.
        #[must_use]
        pub fn options(self, options: $kind) -> Self {
            Self { options, ..self }
        }
    };
    (@@ $name:ident: $kind:ty, $doc:literal) => {
        #[doc = $doc]
        #[must_use]
        pub fn $name(mut self, $name: $kind) -> Self {
            self.options = self.options.$name($name);
            self
        }
    };
}

pub(crate) use setters;
