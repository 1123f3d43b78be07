//! A vector with the chain of linear steps that takes a change in the clusters' weights to it.

use crate::common::*;
use crate::numeric::lanes::{ZERO, add_all};
use crate::runtime::exit_point;

/// One number for each of four directions, which are carried through a pass together.
pub type Lane = [f64; 4];

/// The derivative of one step of an estimator in the vectors that went into it.
///
/// # Errors
/// Either pass may fail, as when it is interrupted. Whatever asked for the pass returns that error.
pub trait Derivative: Send + Sync {
    /// The change in the step's values, given the change in each input.
    fn forward(&self, changes: &[&[Lane]]) -> Result<Vec<Lane>>;

    /// The transpose: adds to each input the derivative in it of `Σ loads × values`.
    fn reverse(&self, loads: &[Lane], inputs: &mut [Vec<Lane>]) -> Result<()>;
}

struct Linear<S, F, R>(S, F, R);

impl<S, F, R> Derivative for Linear<S, F, R>
where
    S: Send + Sync,
    F: Fn(&S, &[&[Lane]]) -> Result<Vec<Lane>> + Send + Sync,
    R: Fn(&S, &[Lane], &mut [Vec<Lane>]) -> Result<()> + Send + Sync,
{
    fn forward(&self, changes: &[&[Lane]]) -> Result<Vec<Lane>> {
        self.1(&self.0, changes)
    }

    fn reverse(&self, loads: &[Lane], inputs: &mut [Vec<Lane>]) -> Result<()> {
        self.2(&self.0, loads, inputs)
    }
}

/// A [`Derivative`] from its two passes and the state that they share.
pub(crate) fn linear<S: Send + Sync>(
    state: S,
    forward: impl Fn(&S, &[&[Lane]]) -> Result<Vec<Lane>> + Send + Sync,
    reverse: impl Fn(&S, &[Lane], &mut [Vec<Lane>]) -> Result<()> + Send + Sync,
) -> impl Derivative {
    Linear(state, forward, reverse)
}

enum Kind<'a> {
    Constant,
    /// One of the vectors that a pass starts from. The clusters' weights are number zero.
    Leaf(usize),
    Step(Vec<Arc<Node<'a>>>, Box<dyn Derivative + 'a>),
}

struct Node<'a> {
    len: usize,
    /// About how many additions a pass makes here.
    work: f64,
    kind: Kind<'a>,
}

/// Some estimates, which know their derivative in each cluster's weight unless they are constant.
///
/// An estimator that is started from constants does no work for derivatives, so the same code
/// serves a bootstrap. NaN marks a value that does not exist; it has no effect on the others.
#[derive(Clone)]
#[must_use]
pub struct Tracked<'a> {
    values: Arc<Vec<f64>>,
    node: Option<Arc<Node<'a>>>,
}

impl<'a> Tracked<'a> {
    /// Values that do not depend on the clusters.
    pub fn constant(values: Vec<f64>) -> Self {
        Self { values: Arc::new(values), node: None }
    }

    /// A weight of one for each cluster: what every derivative is taken in.
    pub fn cluster_weights(clusters: usize) -> Self {
        Self::constant(vec![1.0; clusters]).as_leaf(0)
    }

    pub(super) fn as_leaf(&self, number: usize) -> Self {
        let node = Node { len: self.len(), work: self.len() as f64, kind: Kind::Leaf(number) };
        Self { values: Arc::clone(&self.values), node: Some(Arc::new(node)) }
    }

    /// The same values with no derivative.
    pub(crate) fn frozen<'b>(&self) -> Tracked<'b> {
        Tracked { values: Arc::clone(&self.values), node: None }
    }

    /// The result of a step of the caller's own. `derivative` is called only if it is needed. If
    /// one of its passes gives a vector of the wrong length, whatever asked for that pass returns
    /// an error.
    pub fn step<D: Derivative + 'a>(
        values: Vec<f64>,
        inputs: &[&Self],
        derivative: impl FnOnce() -> D,
    ) -> Self {
        exit_point();
        match Self::any_tracked(inputs) {
            true => Self::recorded(values, inputs, Box::new(derivative())),
            false => Self::constant(values),
        }
    }

    /// A step from these values alone, whose two passes share `state` and cannot fail.
    pub(super) fn unary_step<S: Send + Sync + 'a>(
        &self,
        values: Vec<f64>,
        state: S,
        forward: fn(&S, &[Lane]) -> Vec<Lane>,
        reverse: fn(&S, &[Lane], &mut [Lane]),
    ) -> Self {
        let reverse = move |state: &S, loads: &[Lane], inputs: &mut [Vec<Lane>]| {
            reverse(state, loads, &mut inputs[0]);
            Ok(())
        };
        let derivative = linear(state, move |state, inputs| Ok(forward(state, inputs[0])), reverse);
        Self::step(values, &[self], || derivative)
    }

    pub(super) fn any_tracked(inputs: &[&Self]) -> bool {
        inputs.iter().any(|input| input.is_tracked())
    }

    fn recorded(values: Vec<f64>, inputs: &[&Self], derivative: Box<dyn Derivative + 'a>) -> Self {
        let constant = |len| Arc::new(Node { len, work: 0.0, kind: Kind::Constant });
        let node = |input: &&Self| input.node.clone().unwrap_or_else(|| constant(input.len()));
        let work = inputs.iter().map(|input| input.len()).fold(values.len(), usize::max) as f64;
        let kind = Kind::Step(inputs.iter().map(node).collect(), derivative);
        let node = Some(Arc::new(Node { len: values.len(), work, kind }));
        Self { values: Arc::new(values), node }
    }

    /// Declares that the step which was just made takes about this many additions in a pass.
    pub(crate) fn costing(mut self, work: f64) -> Self {
        if let Some(node) = self.node.as_mut().and_then(Arc::get_mut) {
            node.work = work;
        }
        self
    }

    /// The same derivative for values that were found another way, or had their noise removed.
    pub(crate) fn with_values(&self, values: Vec<f64>) -> Self {
        Self { values: Arc::new(values), node: self.node.clone() }
    }

    /// The same derivative, for values that only have their noise removed or are withdrawn.
    pub(crate) fn revised(mut self, revise: impl Fn(f64) -> f64) -> Self {
        Arc::make_mut(&mut self.values).iter_mut().for_each(|value| *value = revise(*value));
        self
    }

    /// The estimates.
    pub fn values(&self) -> &[f64] {
        &self.values
    }

    pub(crate) fn shared_values(&self) -> Arc<Vec<f64>> {
        Arc::clone(&self.values)
    }

    /// The estimates, without their derivative.
    pub fn into_values(self) -> Vec<f64> {
        Arc::unwrap_or_clone(self.values)
    }

    /// Moves the values out, for a step that works in place.
    pub(super) fn take_values(&mut self) -> Vec<f64> {
        Arc::unwrap_or_clone(std::mem::take(&mut self.values))
    }

    /// The number of estimates.
    pub fn len(&self) -> usize {
        self.values.len()
    }

    /// Whether there are none.
    pub fn is_empty(&self) -> bool {
        self.values.is_empty()
    }

    /// Whether the values have a derivative.
    pub fn is_tracked(&self) -> bool {
        self.node.is_some()
    }

    pub(super) fn plan(&self) -> Plan<'_, 'a> {
        let mut plan = Plan { len: self.len(), steps: Vec::new(), last_use: Vec::new() };
        if let Some(node) = &self.node {
            plan.visit(node, &mut HashMap::new());
        }
        plan
    }
}

/// The steps behind a vector, each after its inputs, with the positions of those.
pub(super) struct Plan<'p, 'a> {
    len: usize,
    steps: Vec<(&'p Node<'a>, Vec<usize>)>,
    last_use: Vec<usize>,
}

/// Adds one vector to another, where an empty one stands for zeros.
fn merge(sums: &mut Vec<Lane>, more: Vec<Lane>) {
    if sums.is_empty() { *sums = more } else { add_all(sums, &more) }
}

impl<'p, 'a> Plan<'p, 'a> {
    fn visit(&mut self, node: &'p Node<'a>, seen: &mut HashMap<*const Node<'a>, usize>) -> usize {
        if let Some(&place) = seen.get(&std::ptr::from_ref(node)) {
            return place;
        }
        let inputs: Vec<usize> = match &node.kind {
            Kind::Step(inputs, _) => inputs.iter().map(|input| self.visit(input, seen)).collect(),
            _ => Vec::new(),
        };
        let place = self.steps.len();
        inputs.iter().for_each(|&input| self.last_use[input] = place);
        self.steps.push((node, inputs));
        self.last_use.push(usize::MAX);
        seen.insert(node, place);
        place
    }

    /// The length of each start of the chain that is the clusters' weights.
    pub(super) fn cluster_counts(&self) -> impl Iterator<Item = usize> {
        self.steps.iter().filter(|step| matches!(step.0.kind, Kind::Leaf(0))).map(|step| step.0.len)
    }

    /// The number of clusters, or zero for a constant.
    pub(super) fn clusters(&self) -> usize {
        self.cluster_counts().next().unwrap_or(0)
    }

    pub(super) fn work(&self) -> f64 {
        self.steps.iter().map(|step| step.0.work).sum()
    }

    /// The most lanes that a pass holds at once, in either direction.
    pub(super) fn peak(&self) -> usize {
        let (mut held, mut peak) = (0, 0);
        for (place, (node, inputs)) in self.steps.iter().enumerate() {
            held += node.len;
            let done = inputs.iter().filter(|&&input| self.last_use[input] == place);
            let freed: usize = done.map(|&input| self.steps[input].0.len).sum();
            peak = peak.max(held + freed);
            held = held.saturating_sub(freed);
        }
        peak
    }

    /// The change in the values, given that in each leaf.
    pub(super) fn forward(&self, leaves: &[&[Lane]]) -> Result<Vec<Lane>> {
        let mut changes: Vec<Cow<[Lane]>> = Vec::with_capacity(self.steps.len());
        for (place, (node, inputs)) in self.steps.iter().enumerate() {
            checkpoint()?;
            let change: Cow<[Lane]> = match &node.kind {
                Kind::Constant => vec![ZERO; node.len].into(),
                Kind::Leaf(number) => leaves[*number].into(),
                Kind::Step(_, step) => {
                    let inputs: Vec<_> = inputs.iter().map(|&k| &*changes[k]).collect();
                    step.forward(&inputs)?.into()
                }
            };
            check_length("the change that a step returns", node.len, change.len())?;
            for &input in inputs.iter().filter(|&&input| self.last_use[input] == place) {
                changes[input] = Cow::default();
            }
            changes.push(change);
        }
        Ok(changes.pop().map_or_else(|| vec![ZERO; self.len], Cow::into_owned))
    }

    /// A step's sums. A leaf's are added to in place, since they may be long and barely touched.
    fn slot<'s>(
        &self,
        place: usize,
        sums: &'s mut [Vec<Lane>],
        leaves: &'s mut [Vec<Lane>],
    ) -> &'s mut Vec<Lane> {
        if let Kind::Leaf(k) = self.steps[place].0.kind { &mut leaves[k] } else { &mut sums[place] }
    }

    /// Adds to each leaf the derivative in it of `Σ loads × values`. An empty leaf is all zeros.
    pub(super) fn reverse(&self, loads: Vec<Lane>, leaves: &mut [Vec<Lane>]) -> Result<()> {
        let mut sums = vec![Vec::new(); self.steps.len()];
        let Some(last) = self.steps.len().checked_sub(1) else { return Ok(()) };
        merge(self.slot(last, &mut sums, leaves), loads);
        for (place, (node, inputs)) in self.steps.iter().enumerate().rev() {
            let loads = std::mem::take(&mut sums[place]);
            let Kind::Step(_, step) = &node.kind else { continue };
            if loads.iter().all(|load| *load == ZERO) {
                continue;
            }
            checkpoint()?;
            let take = |&input: &usize| match std::mem::take(self.slot(input, &mut sums, leaves)) {
                held if held.is_empty() => vec![ZERO; self.steps[input].0.len],
                held => held,
            };
            let mut held: Vec<_> = inputs.iter().map(take).collect();
            step.reverse(&loads, &mut held)?;
            for (&input, held) in inputs.iter().zip(held) {
                check_length("an input that a step adds to", self.steps[input].0.len, held.len())?;
                merge(self.slot(input, &mut sums, leaves), held);
            }
        }
        Ok(())
    }
}
