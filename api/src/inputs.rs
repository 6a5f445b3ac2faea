//! Users' arrays as a model's samples.

use std::collections::HashMap;
use std::fmt;
use std::sync::Arc;

use slotwise_ir::client::Pixels;
use slotwise_runtime::input::{Arrangement, InputShape};
use slotwise_runtime::{Sample, Samples};

use crate::error::{Error, ErrorKind, Result};
use crate::ports::InputPorts;

const RESIZE: &str = "\n  help: compile with --resize crop or --resize stretch, as in training";

/// One sample or many, as row-major arrays.
///
/// The batch axis and other axes of length one are optional, and an image's channels may come first
/// or last. For a model with several inputs, collect pairs of a name and an array.
///
/// ```
/// use slotwise_api::Inputs;
///
/// let two_images = Inputs::pixels(&[2, 28, 28], vec![0; 2 * 784]).labelled(vec![3, 8]);
/// let named: Inputs = [
///     ("age", Inputs::values(&[1], vec![41.0])),
///     ("history", Inputs::values(&[3], vec![0.5f32, 0.1, 0.9])),
/// ]
/// .into_iter()
/// .collect();
/// ```
#[derive(Clone)]
pub struct Inputs {
    arrays: Vec<Array>,
    /// In place of arrays: samples that a reader has fitted to the model already.
    fitted: Option<Arc<dyn Samples + Send>>,
    labels: Option<Vec<usize>>,
}

/// A row-major array of any type.
#[derive(Clone)]
pub struct Array {
    /// The model's input that it is for, unless its position says so.
    pub name: Option<String>,
    /// Its dimensions.
    pub dims: Vec<usize>,
    /// The number of its elements.
    pub len: usize,
    /// The element at an index below `len`.
    pub element: Arc<dyn Fn(usize) -> f64 + Send + Sync>,
    /// Whether its type says that it holds pixels.
    pub is_pixels: bool,
    /// Its largest value, if it holds integers of which none is negative. They may be pixels.
    pub largest_whole: Option<f64>,
    /// The names along its second axis, if it is a table that has them.
    pub columns: Vec<String>,
}

impl Inputs {
    /// Numbers that the model takes as they are.
    pub fn values<T>(dims: &[usize], values: Vec<T>) -> Self
    where
        T: Copy + Into<f64> + Send + Sync + 'static,
    {
        Self::from_arrays(vec![Array::new(dims, values, false)])
    }

    /// 8-bit pixels, which are scaled as the options of compilation said: by default to 0 to 1.
    pub fn pixels(dims: &[usize], pixels: Vec<u8>) -> Self {
        Self::from_arrays(vec![Array::new(dims, pixels, true)])
    }

    /// The same samples with their true classes, for the accuracy in a [`Check`](crate::Check).
    pub fn labelled(self, labels: Vec<usize>) -> Self {
        Self { labels: Some(labels), ..self }
    }

    /// One array for each of a model's inputs.
    #[doc(hidden)]
    pub fn from_arrays(arrays: Vec<Array>) -> Self {
        Self { arrays, fitted: None, labels: None }
    }

    /// Samples that are in the model's order and units already.
    #[doc(hidden)]
    pub fn from_samples(samples: Arc<dyn Samples + Send>) -> Self {
        Self { arrays: Vec::new(), fitted: Some(samples), labels: None }
    }

    /// The columns' names, if it is one table that has them.
    #[cfg(feature = "compiler")]
    pub(crate) fn columns(&self) -> &[String] {
        if let [only] = &self.arrays[..] { &only.columns } else { &[] }
    }

    /// The samples as `ports` take them.
    pub(crate) fn fit(&self, ports: &InputPorts) -> Result<Fitted> {
        let samples = match &self.fitted {
            Some(samples) => samples.clone(),
            None => Arc::new(Table::new(self.arrays.clone(), ports)?),
        };
        let count = samples.count();
        if let Some(labels) = self.labels.as_ref().map(Vec::len).filter(|&labels| labels != count) {
            return Err(refusal(format!("there are {labels} labels for {count} samples"))
                .number("given", labels as f64)
                .number("expected", count as f64));
        }
        Ok(Fitted { samples, labels: self.labels.clone() })
    }
}

impl<N: Into<String>> FromIterator<(N, Inputs)> for Inputs {
    fn from_iter<I: IntoIterator<Item = (N, Inputs)>>(named: I) -> Self {
        let mut all = Self::from_arrays(Vec::new());
        for (name, Inputs { arrays, labels, .. }) in named {
            let name = Some(name.into());
            all.arrays.extend(arrays.into_iter().map(|it| Array { name: name.clone(), ..it }));
            all.labels = all.labels.or(labels);
        }
        all
    }
}

/// The values are never shown, since they are what encryption hides.
impl fmt::Debug for Inputs {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let dims = Vec::from_iter(self.arrays.iter().map(|array| &array.dims));
        f.debug_struct("Inputs").field("dims", &dims).finish_non_exhaustive()
    }
}

impl Array {
    fn new<T>(dims: &[usize], values: Vec<T>, is_pixels: bool) -> Self
    where
        T: Copy + Into<f64> + Send + Sync + 'static,
    {
        let (len, element) = (values.len(), Arc::new(move |at: usize| values[at].into()));
        Self {
            name: None,
            dims: dims.into(),
            len,
            element,
            is_pixels,
            largest_whole: None,
            columns: Vec::new(),
        }
    }

    /// Where the columns of these `names` lie, if it is a table that has them all. Otherwise its
    /// columns go by their place, unless a name shows that to be wrong.
    fn by_name(&self, names: &[String]) -> Result<Option<Arrangement>> {
        let &[count, stride] = &self.dims[..] else { return Ok(None) };
        let places: HashMap<_, _> = self.columns.iter().zip(0..stride).collect();
        let found = Vec::from_iter(names.iter().map(|name| places.get(name).copied()));
        match found.iter().position(Option::is_none) {
            None if !names.is_empty() => Ok(Some(Arrangement {
                count,
                stride,
                offsets: found.into_iter().flatten().collect(),
            })),
            Some(missing)
                if found.iter().zip(0..).any(|(at, own)| at.is_some_and(|at| at != own)) =>
            {
                Err(refusal(format!("the table has no column {:?}", names[missing]))
                    .help("give it the columns that the model was calibrated with"))
            }
            _ => Ok(None),
        }
    }
}

fn refusal(cause: String) -> Error {
    Error::new(ErrorKind::Input, cause)
}

/// Samples with their labels.
pub(crate) struct Fitted {
    samples: Arc<dyn Samples + Send>,
    labels: Option<Vec<usize>>,
}

impl Samples for Fitted {
    fn count(&self) -> usize {
        self.samples.count()
    }

    fn sample(&self, index: usize) -> Result<Sample, String> {
        self.samples.sample(index)
    }

    fn label(&self, index: usize) -> Option<usize> {
        self.labels.as_ref().map_or_else(|| self.samples.label(index), |it| it.get(index).copied())
    }
}

/// One array for each of a model's inputs, in its order.
struct Table {
    columns: Vec<Column>,
    pixels: Pixels,
}

struct Column {
    array: Array,
    shape: InputShape,
    arrangement: Arrangement,
    /// The input at the size of the array's images, if that is not the model's.
    unfitted: Option<InputShape>,
}

impl Table {
    fn new(mut arrays: Vec<Array>, ports: &InputPorts) -> Result<Self> {
        let names = Vec::from_iter(ports.shapes.iter().map(|shape| &shape.name));
        let misfit = || {
            refusal(format!("the model takes one array for each of {names:?}"))
                .help("pass the arrays by these names, or in this order")
        };
        if arrays.len() != names.len() {
            return Err(misfit());
        }
        let mut columns = Vec::new();
        for (input, &name) in names.iter().enumerate() {
            let position =
                arrays.iter().position(|it| it.name.as_ref().is_none_or(|it| it == name));
            columns.push(Column::new(arrays.remove(position.ok_or_else(misfit)?), ports, input)?);
        }
        let counts = Vec::from_iter(columns.iter().map(|column| column.arrangement.count));
        if counts.iter().any(|&count| count == 0 || count != counts[0]) {
            return Err(refusal(format!("the inputs {names:?} were given {counts:?} samples")));
        }
        Ok(Self { columns, pixels: ports.pixels.clone() })
    }
}

impl Column {
    fn new(mut array: Array, ports: &InputPorts, input: usize) -> Result<Self> {
        let Array { dims, len, .. } = &array;
        let expected = dims.iter().fold(1usize, |product, &len| product.saturating_mul(len));
        if *len != expected {
            return Err(refusal(format!("an array of {dims:?} has {expected} values, not {len}"))
                .number("given", *len as f64)
                .number("expected", expected as f64));
        }
        let shape = ports.shapes[input].clone();
        let unfitted = shape.at_size_of(dims);
        let arrangement = match (array.by_name(shape.columns())?, &unfitted) {
            (Some(arrangement), _) => Ok(arrangement),
            (_, Some(source)) if shape.resize().is_some() => source.arrange(dims, false),
            (_, Some(_)) => shape.arrange(dims, false).map_err(|why| why + RESIZE),
            (_, None) => shape.arrange(dims, false),
        };
        let arrangement = arrangement
            .map_err(|why| Error::import(ErrorKind::Input, &why).about("the array does not fit"))?;
        array.is_pixels |=
            array.largest_whole.is_some_and(|most| shape.takes_as_pixels(most, &ports.pixels));
        if array.is_pixels {
            ports.admit_pixels(input)?;
        }
        Ok(Self { array, shape, arrangement, unfitted })
    }
}

impl Samples for Table {
    fn count(&self) -> usize {
        self.columns.first().map_or(0, |column| column.arrangement.count)
    }

    fn sample(&self, index: usize) -> Result<Sample, String> {
        let read = |Column { array, shape, arrangement, unfitted }: &Column| {
            let element = |offset| (array.element)(index * arrangement.stride + offset);
            let mut values = Vec::from_iter(arrangement.offsets.iter().map(element));
            if let Some(source) = unfitted {
                values = shape.fit(&values, source, array.is_pixels).unwrap_or(values);
            }
            if array.is_pixels {
                shape.scale(&mut values, &self.pixels)?;
            }
            Ok(values)
        };
        self.columns.iter().map(read).collect()
    }
}
