//! How a user's arrays become a model's samples: batch axis, channel order and pixel scaling.

mod picture;
mod resample;

use std::collections::HashSet;

use resample::Resampler;
use slotwise_ir::client::{Input, Pixels};
use slotwise_ir::extension::{Advice, Resize};

/// What one input of a model takes.
#[derive(Clone, Debug, PartialEq)]
pub struct InputShape {
    /// The input's name in the model.
    pub name: String,
    /// The least and greatest value that it expects, where that is known.
    pub range: Option<(f64, f64)>,
    /// One sample's dimensions, without the batch axis.
    dims: Vec<usize>,
    batch_axis: usize,
    /// An index into `dims`.
    channel_axis: Option<usize>,
    resize: Option<Resize>,
    /// The name of each value, or none.
    columns: Vec<String>,
}

/// Where each sample lies within an array, counted in elements.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Arrangement {
    /// The number of samples.
    pub count: usize,
    /// The distance from one sample to the next.
    pub stride: usize,
    /// The position of each value of the first sample, in the model's row-major order.
    pub offsets: Vec<usize>,
}

/// An array's axis: its length, and the distance between its elements.
type Axis = (usize, usize);

/// Dimensions as people write them: `28×28×1`.
pub fn show_dims(dims: &[usize]) -> String {
    if dims.is_empty() {
        return "1".into();
    }
    dims.iter().map(usize::to_string).collect::<Vec<_>>().join("×")
}

impl From<&Input> for InputShape {
    fn from(input: &Input) -> Self {
        let shape = Self::new(&input.name, &input.dims, input.batch_axis, input.channel_axis);
        Self { range: Some(input.range), ..shape }
    }
}

impl InputShape {
    /// An input of `dims`, which hold 1 on the batch axis. Both axes index `dims`.
    pub fn new(
        name: &str,
        dims: &[usize],
        batch_axis: Option<usize>,
        channel_axis: Option<usize>,
    ) -> Self {
        let kept: Vec<usize> = (0..dims.len()).filter(|&axis| Some(axis) != batch_axis).collect();
        let dims: Vec<usize> = kept.iter().map(|&axis| dims[axis]).collect();
        let stated = kept.iter().position(|&axis| Some(axis) == channel_axis);
        // A model that starts by flattening its image says nothing about channels.
        let channel_axis = match dims[..] {
            [first, _, last] if first.min(last) <= 4 && stated.is_none_or(|a| dims[a] > 4) => {
                Some(if last <= first { 2 } else { 0 })
            }
            _ => stated,
        };
        Self {
            name: name.into(),
            range: None,
            dims,
            batch_axis: batch_axis.unwrap_or(0),
            channel_axis,
            resize: None,
            columns: Vec::new(),
        }
    }

    /// One sample's dimensions, without the batch axis.
    pub fn dims(&self) -> &[usize] {
        &self.dims
    }

    /// The number of values in one sample.
    pub fn values(&self) -> usize {
        self.dims.iter().product()
    }

    /// Height, width and channels, if the input has two spatial axes.
    pub fn image(&self) -> Option<[usize; 3]> {
        match (&self.dims[..], self.channel_axis) {
            (&[channels, height, width], Some(0)) | (&[height, width, channels], Some(2)) => {
                Some([height, width, channels])
            }
            (&[height, width], _) if height > 1 && width > 1 => Some([height, width, 1]),
            _ => None,
        }
    }

    /// Whether an image's channels come before its rows.
    pub fn channels_first(&self) -> bool {
        self.channel_axis == Some(0)
    }

    /// Finds the samples in an array of `dims`: one or many, with or without axes of length one,
    /// flattened or not, with an image's channels first or last.
    pub fn arrange(&self, dims: &[usize], column_major: bool) -> Result<Arrangement, String> {
        let mut axes: Vec<Axis> = dims.iter().map(|&len| (len, 0)).collect();
        let mut stride = 1usize;
        for step in 0..axes.len() {
            let axis = if column_major { step } else { axes.len() - 1 - step };
            axes[axis].1 = stride;
            stride = stride.checked_mul(dims[axis]).ok_or("the array is too large")?;
        }
        let without = |batch: usize| {
            let mut rest = axes.clone();
            (batch < rest.len()).then(|| (rest.remove(batch), rest))
        };
        [Some(((1, 0), axes.clone())), without(self.batch_axis), without(0)]
            .into_iter()
            .flatten()
            .find_map(|((count, stride), rest)| {
                Some(Arrangement { count, stride, offsets: offsets(&self.order(rest)?) })
            })
            .ok_or_else(|| {
                format!(
                    "its shape is {}, but the model's input \"{}\" takes samples of {}",
                    show_dims(dims),
                    self.name,
                    show_dims(&self.dims)
                )
            })
    }

    /// One sample's axes in the model's order, if they fit.
    fn order(&self, mut axes: Vec<Axis>) -> Option<Vec<Axis>> {
        axes.retain(|axis| axis.0 != 1);
        let wanted: Vec<usize> = self.dims.iter().copied().filter(|&len| len != 1).collect();
        let fits = |axes: &[Axis]| axes.iter().map(|axis| axis.0).eq(wanted.iter().copied());
        let flat = match (&axes[..], &wanted[..]) {
            (&[(len, _)], _) => len == self.values(),
            (&[(height, _), (width, _)], &[len]) => height == width && height * width == len,
            _ => false,
        };
        if fits(&axes) || flat {
            return Some(axes);
        }
        if axes.len() != 3 || self.image()?[2] == 1 {
            return None;
        }
        if self.channels_first() {
            axes.rotate_right(1)
        } else {
            axes.rotate_left(1)
        }
        fits(&axes).then_some(axes)
    }

    /// Whether whole numbers from 0 to `largest`, of no telling type, are best read as 8-bit pixels:
    /// they are meant for an image, and the model is not known to expect them unscaled.
    pub fn takes_as_pixels(&self, largest: f64, pixels: &Pixels) -> bool {
        let side = self.values().isqrt();
        let is_image = self.dims.len() == 3 && self.image().is_some_and(|image| image[2] <= 4)
            || side >= 16 && side * side == self.values();

        (2.0..=255.0).contains(&largest)
            && (is_image || *pixels != Pixels::default())
            && !self.expects_more_than(pixels)
    }

    /// Whether the input's range is known to reach far past what scaled pixels can be.
    pub fn expects_more_than(&self, pixels: &Pixels) -> bool {
        let most = |list: &[f64], of: fn(f64) -> f64| {
            list.iter().map(|&x| of(x).abs()).fold(0.0, f64::max)
        };
        let reach = (255.0 / pixels.divide.abs() + most(&pixels.mean, |x| x))
            * most(&pixels.std, f64::recip);
        self.range.is_some_and(|range| range.1 > 4.0 * reach)
    }

    /// Turns one sample's 8-bit pixels, in the model's order, into its inputs.
    pub fn scale(&self, sample: &mut [f64], pixels: &Pixels) -> Result<(), String> {
        let (channels, run) = match self.channel_axis {
            Some(axis) => (self.dims[axis], self.dims[axis + 1..].iter().product()),
            None => (1, 1),
        };
        for (name, list) in [("mean", &pixels.mean), ("std", &pixels.std)] {
            if list.len() != 1 && list.len() != channels {
                return Err(format!(
                    "{name} has {} values, but the model's input \"{}\" has {channels} channel{}",
                    list.len(),
                    self.name,
                    if channels == 1 { "" } else { "s" }
                ));
            }
        }
        for (index, value) in sample.iter_mut().enumerate() {
            let of_channel = |list: &[f64]| list[index / run % list.len()];
            *value = (*value / pixels.divide - of_channel(&pixels.mean)) / of_channel(&pixels.std);
        }
        Ok(())
    }
}

/// Tables whose columns have names, and images of another size than the model's.
#[doc(hidden)]
impl InputShape {
    /// The same input, as a client file advises to prepare it.
    pub fn advised(self, advice: &Advice) -> Self {
        self.with_resize(advice.resize()).with_columns(&advice.columns)
    }

    /// The same input, whose values have these `names`, if there is a distinct one for each. An
    /// image's pixels go by their place, since some tables number them from 0 and some from 1.
    pub fn with_columns(self, names: &[String]) -> Self {
        let fits = self.image().is_none()
            && names.len() == self.values()
            && HashSet::<_>::from_iter(names).len() == names.len();
        if fits { Self { columns: names.into(), ..self } } else { self }
    }

    /// The name of each value, or none.
    pub fn columns(&self) -> &[String] {
        &self.columns
    }

    /// The same input, with images fitted by `resize`, where that is given.
    pub fn with_resize(self, resize: Option<Resize>) -> Self {
        Self { resize: resize.or(self.resize), ..self }
    }

    /// How images of another size are fitted, if they are.
    pub fn resize(&self) -> Option<Resize> {
        self.resize
    }

    /// This input at the height and width of the images in an array of `dims`, if the array fits it
    /// in all but those. Such an array is arranged by the result, and then goes through [`Self::fit`].
    pub fn at_size_of(&self, dims: &[usize]) -> Option<Self> {
        let channels = self.image()?[2];
        if self.arrange(dims, false).is_ok() {
            return None;
        }
        let sides = match *dims {
            [.., height, width, last] if last == channels => [height, width],
            // Rows of flattened images beside a label or an index are no image.
            [_, width] if width.abs_diff(self.values()) <= 2 => return None,
            [.., height, width] => [height, width],
            _ => return None,
        };
        let mut source = self.clone();
        let first = usize::from(self.dims.len() == 3 && self.channels_first());
        source.dims[first..first + 2].copy_from_slice(&sides);
        // A shorter axis is more likely to be channels that the model does not take.
        (sides.iter().all(|&side| side > 4) && source.arrange(dims, false).is_ok())
            .then_some(source)
    }

    /// One sample of `source`, which [`Self::at_size_of`] gave, at this input's size.
    pub fn fit(&self, sample: &[f64], source: &Self, rounds: bool) -> Option<Vec<f64>> {
        let [height, width, channels] = source.image()?;
        let (across, deep) =
            if source.channels_first() { (1, height * width) } else { (channels, 1) };
        self.resample([height, width], rounds, |row, column, channel| {
            sample[(row * width + column) * across + channel * deep]
        })
    }

    /// An image of `size`, whose `pixel` takes a row, a column and a channel, at this input's size
    /// and in its order. It is `None` unless the input is an image, and is to be resized.
    pub fn resample(
        &self,
        size: [usize; 2],
        rounds: bool,
        pixel: impl Fn(usize, usize, usize) -> f64,
    ) -> Option<Vec<f64>> {
        let [height, width, channels] = self.image()?;
        let resampler = Resampler::new(size, [height, width], self.resize?);
        let plane = |channel| resampler.plane(|row, column| pixel(row, column, channel), rounds);
        let planes: Vec<Vec<f64>> = (0..channels).map(plane).collect();
        if self.channels_first() {
            return Some(planes.concat());
        }
        Some((0..self.values()).map(|at| planes[at % channels][at / channels]).collect())
    }
}

fn offsets(axes: &[Axis]) -> Vec<usize> {
    axes.iter().fold(vec![0], |outer, &(len, stride)| {
        outer.iter().flat_map(|start| (0..len).map(move |index| start + index * stride)).collect()
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn shape(dims: &[usize], channel_axis: Option<usize>) -> InputShape {
        InputShape::new("x", dims, Some(0), channel_axis)
    }

    #[test]
    fn batch_and_unit_axes_are_optional() {
        let grey = shape(&[1, 4, 5, 1], Some(3));
        for (dims, count) in [
            (&[4, 5][..], 1),
            (&[1, 1, 4, 5], 1),
            (&[20], 1),
            (&[7, 20], 7),
            (&[7, 1, 4, 5], 7),
            (&[4, 4, 5], 4),
        ] {
            let found = grey.arrange(dims, false).unwrap();
            assert_eq!((found.count, found.offsets), (count, (0..20).collect()), "{dims:?}");
        }
        let error = grey.arrange(&[7, 5, 4], false).unwrap_err();
        assert!(error.contains("7×5×4") && error.contains("4×5×1"), "{error}");
        assert!(shape(&[1, 16], None).arrange(&[2, 8], false).is_err());
    }

    #[test]
    fn channels_move_to_where_the_model_has_them() {
        let first = shape(&[1, 3, 2, 5], Some(1)).arrange(&[9, 2, 5, 3], false).unwrap();
        assert_eq!((first.count, first.stride, &first.offsets[..3]), (9, 30, &[0, 3, 6][..]));
        let last = shape(&[1, 6, 5, 3], None).arrange(&[3, 6, 5], false).unwrap();
        assert_eq!(last.offsets[..4], [0, 30, 60, 1]);
    }

    #[test]
    fn other_orders_and_batch_axes_are_followed() {
        let fortran = shape(&[1, 2, 3], None).arrange(&[5, 2, 3], true).unwrap();
        assert_eq!((fortran.stride, fortran.offsets), (1, vec![0, 10, 20, 5, 15, 25]));
        let middle = InputShape::new("x", &[2, 1, 3], Some(1), None);
        let found = middle.arrange(&[2, 5, 3], false).unwrap();
        assert_eq!((found.count, found.stride, found.offsets[3]), (5, 3, 15));
    }

    #[test]
    fn arrays_of_larger_images_are_fitted_channel_by_channel() {
        let model = shape(&[1, 3, 5, 5], Some(1)).with_resize(Some(Resize::Crop));
        let source = model.at_size_of(&[2, 10, 14, 3]).unwrap();
        assert_eq!(source.dims(), [3, 10, 14]);
        let sample = Vec::from_iter((0..420).map(|at| f64::from(at / 140)));
        let expected = Vec::from_iter((0..75).map(|at| f64::from(at / 25)));
        assert_eq!(model.fit(&sample, &source, true), Some(expected));
        let grey = shape(&[1, 5, 5, 1], Some(3));
        for dims in [&[7, 5, 5][..], &[100, 26], &[9, 9, 3], &[40]] {
            assert_eq!(grey.at_size_of(dims), None, "{dims:?}");
        }
    }

    #[test]
    fn each_channel_has_its_own_mean() {
        let pixels = Pixels { divide: 2.0, mean: vec![0.0, 1.0], std: vec![0.5] };
        let mut sample = [4.0; 50];
        shape(&[1, 2, 5, 5], Some(1)).scale(&mut sample, &pixels).unwrap();
        assert_eq!((sample[24], sample[25]), (4.0, 2.0));
        assert!(shape(&[1, 5, 5, 3], Some(3)).scale(&mut [0.0; 75], &pixels).is_err());
    }

    #[test]
    fn whole_numbers_are_pixels_only_for_images_that_expect_scaling() {
        let (image, pixels) = (shape(&[1, 8, 8, 1], Some(3)), Pixels::default());
        assert!(image.takes_as_pixels(255.0, &pixels));
        assert!(!image.takes_as_pixels(1.0, &pixels) && !image.takes_as_pixels(256.0, &pixels));
        assert!(!shape(&[1, 9], None).takes_as_pixels(40.0, &pixels));
        assert!(!InputShape { range: Some((0.0, 255.0)), ..image }.takes_as_pixels(200.0, &pixels));
    }
}
