use super::ending::EndingMessage;
use super::{Ending, Labels, Operation, Program, Units};
use crate::graph::{Binary, Tail};

fn constant(dims: &[usize], values: &[f64]) -> Operation {
    Operation::Constant { dims: dims.into(), values: values.into() }
}

fn ending(program: &Program, dims: &[usize]) -> Result<Ending, String> {
    let mut message = EndingMessage::default();
    message.set_program(program);
    Ending::new(&message, dims, Some(0), &[])
}

#[test]
fn operations_broadcast_and_keep_to_their_axes() {
    let (dims, logits) = ([1, 2, 3], [1.0, 5.0, 3.0, 6.0, 2.0, 3.0]);
    let after = |steps: &[(Operation, &[usize])]| {
        let mut program = Program::new(&dims);
        for (operation, operands) in steps {
            program.push(operation.clone(), operands.to_vec()).unwrap();
        }
        ending(&program, &dims).unwrap().values(&logits)
    };
    let column = (constant(&[2, 1], &[1.0, f64::INFINITY]), &[][..]);
    let lower = after(&[column, (Operation::Binary(Binary::Sub), &[0, 1])]);
    assert_eq!(lower[1..4], [4.0, 2.0, f64::NEG_INFINITY]);
    let largest = Operation::Reduce { function: Binary::Max, axis: 1 };
    assert_eq!(after(&[(largest, &[0])]), [6.0, 5.0, 3.0]);
    assert_eq!(after(&[(Operation::Rank { axis: 1 }, &[0])]), [1.0, 0.0, 0.0, 0.0, 1.0, 1.0]);
    let positions = (constant(&[1, 2, 2], &[-1.0, 0.0, 1.0, 3.0]), &[][..]);
    let picked = after(&[positions, (Operation::Pick { axis: 2 }, &[0, 1])]);
    assert!(picked[..3] == [3.0, 1.0, 2.0] && picked[3].is_nan());
}

#[test]
fn the_scores_of_two_probabilities_are_their_logit() {
    let mut program = Program::new(&[1, 1]);
    let p = program.push(Operation::Tail(Tail::Sigmoid), vec![0]).unwrap();
    let one = program.push(constant(&[], &[1.0]), vec![]).unwrap();
    let q = program.push(Operation::Binary(Binary::Sub), vec![one, p]).unwrap();
    program.push(Operation::Join, vec![q, p]).unwrap();
    let ending = ending(&program, &[1, 1]).unwrap();
    assert_eq!((ending.scores(&[7.0]), ending.class(&[7.0])), (vec![7.0], Some(1)));
}

#[test]
fn what_does_not_fit_is_refused() {
    let misfits = [
        (Operation::Join, vec![1]),
        (Operation::Join, vec![]),
        (Operation::Choose, vec![0, 0]),
        (Operation::Rank { axis: 2 }, vec![0]),
        (Operation::Pick { axis: 2 }, vec![0, 0]),
        (Operation::Reduce { function: Binary::Add, axis: usize::MAX }, vec![0]),
        (constant(&[usize::MAX, 2], &[]), vec![]),
    ];
    for (operation, operands) in misfits {
        assert!(Program::new(&[1, 4]).push(operation.clone(), operands).is_err(), "{operation:?}");
    }
    let mut doubling = Program::new(&[1, 4]);
    assert!((0..40).any(|last| doubling.push(Operation::Join, vec![last, last]).is_err()));

    let mut program = Program::new(&[1, 4]);
    program.push(Operation::Rank { axis: 1 }, vec![0]).unwrap();
    assert!(ending(&program, &[4]).is_err());
    let with = |units, labels| {
        Ending::new(&EndingMessage { units, labels, program: None }, &[1, 4], None, &[]).is_ok()
    };
    assert!(with(Some(Units::new(2, [(0.0, 1.0); 2])), None));
    for (run, column) in [(0, (0.0, 1.0)), (3, (0.0, 1.0)), (1, (0.0, 0.0)), (1, (f64::NAN, 1.0))] {
        assert!(!with(Some(Units::new(run, [column])), None));
    }
    assert!(!with(None, Some(Labels::default())));
}
