"""Operations on image tensors: resampling, patches, tiles and k-means."""
