from preprocessing.datasets.arrays import prepare_nights as prepare_nights
