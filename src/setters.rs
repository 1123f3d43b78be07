//! The methods for the options that several estimators take.

/// Gives a builder one method for each option named, which sets that option in `self.options`.
/// After `fields`, each sets the type's own field of that name instead.
macro_rules! setters {
    (fields $($name:ident),*) => { $(setters!(@$name field);)* };
    ($($name:ident),*) => { $(setters!(@$name option);)* };
    (@by $how:ident) => { setters!($how by: $crate::data::Groups, "Gives each of these groups an estimate of its own."); };
    (@strata $how:ident) => { setters!($how strata: $crate::data::Groups, "Compares rows within these groups alone. In a regression each has its own baseline."); };
    (@subject $how:ident) => { setters!($how subject: $crate::data::Groups, "Names the start-stop rows of one subject, which must not overlap."); };
    (@cluster $how:ident) => { setters!($how cluster: $crate::data::Groups, "Lets the rows of one cluster depend on each other in any way. By default each subject is one, or in a regression each [matched set](crate::data::matched_sets)."); };
    (@units $how:ident) => { setters!($how units: std::sync::Arc<$crate::assumptions::Units>, "Subjects and clusters that were read already, in place of `subject` and `cluster`."); };
    (@weights $how:ident) => { setters!($how weights: impl Into<$crate::data::Column<'a>>, "Sampling weights. A row of weight zero takes no part."); };
    (@offset $how:ident) => { setters!($how offset: impl Into<$crate::data::Column<'a>>, "A term of the linear predictor whose coefficient is one."); };
    (@varying $how:ident) => { setters!($how varying: $crate::hazards::Varying<'a>, "Adds a term that changes with time."); };
    (@ties $how:ident) => { setters!($how ties: $crate::hazards::Ties, "The treatment of tied failures."); };
    (@start $how:ident) => { setters!($how start: f64, "Makes everything conditional on being free of all events at this time."); };
    (@enrolled $how:ident) => { setters!($how enrolled: $crate::assumptions::Enrolled, "How the members of a pair or a family were enrolled, if they entered late."); };
    (@options option) => { setters!(all $crate::hazards::Options<'a>); };
    (all $kind:ty) => {
        /// Sets all of the shared options at once.
        #[must_use = "this returns the builder with the options set"]
        pub fn options(self, options: $kind) -> Self {
            Self { options, ..self }
        }
    };
    (field $name:ident: $kind:ty, $doc:literal) => {
        #[doc = $doc]
        #[must_use = "this returns the builder with the option set"]
        pub fn $name(self, $name: $kind) -> Self {
            Self { $name: Some($name.into()), ..self }
        }
    };
    (option $name:ident: $kind:ty, $doc:literal) => {
        #[doc = $doc]
        #[must_use = "this returns the builder with the option set"]
        pub fn $name(mut self, $name: $kind) -> Self {
            self.options = self.options.$name($name);
            self
        }
    };
}

pub(crate) use setters;
