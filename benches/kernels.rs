//! The core alone, without Python: ranking, a fit on the line and on the plane, and a surface.

use cohazard::data::{Covariates, grid};
use cohazard::hazards::{JointCox, Options, cox};
use cohazard::ndarray::aview1;
use cohazard::simulate::ClaytonOakes;
use cohazard::surface::Quantity;
use criterion::{Criterion, criterion_group, criterion_main};

fn kernels(criterion: &mut Criterion) {
    let design = ClaytonOakes { theta: 2.0, gamma: 0.7, beta: vec![0.7; 2], censoring_rate: 5.0 };
    let cohort = design.draw(100_000, 1).unwrap();
    let [first, second] = [0, 1].map(|k| cohort.outcomes[k].outcome().unwrap());
    let z = Covariates::none().with("z", aview1(&cohort.z));
    let joint = JointCox::new(&[("a", &first), ("b", &second)], z.clone());
    let fit = joint.fit().unwrap();
    let profile = [fit.profile("a:b", 0, &[("z", 1.0)]).unwrap()];
    let at = grid(&[&[0.1, 0.3, 0.5], &[0.1, 0.3, 0.5]]);

    criterion.bench_function("ranks", |b| b.iter(|| cohort.outcomes[0].outcome()));
    criterion.bench_function("cox", |b| b.iter(|| cox("a", &first, z.clone(), Options::new())));
    criterion.bench_function("joint_cox", |b| b.iter(|| joint.fit()));
    criterion.bench_function("survival", |b| {
        b.iter(|| fit.evaluate(Quantity::Survival, &profile, at.view()))
    });
}

criterion_group!(benches, kernels);
criterion_main!(benches);
