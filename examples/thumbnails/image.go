package main

import (
	"bytes"
	"errors"
	"fmt"
	"image"
	_ "image/gif"
	"image/jpeg"
	_ "image/png"

	"golang.org/x/image/draw"
	_ "golang.org/x/image/webp"
)

const (
	thumbnailSide = 160
	// A small file can claim a huge picture, so size is checked before decoding.
	maxPixels = 50_000_000
	maxSide   = 20_000 // resizing takes memory by the row, however narrow
)

var (
	errTooLarge   = errors.New("the picture is too large")
	errUnreadable = errors.New("the picture cannot be read")
)

func decode(upload []byte) (image.Image, error) {
	size, format, err := image.DecodeConfig(bytes.NewReader(upload))
	switch {
	case errors.Is(err, image.ErrFormat):
		return nil, fmt.Errorf("%w: the body must be a JPEG, PNG, GIF or WebP file, as curl --data-binary @FILE sends it", errUnreadable)
	case err != nil:
		return nil, fmt.Errorf("%w as %s: %w", errUnreadable, format, err)
	case min(size.Width, size.Height) < 1:
		return nil, fmt.Errorf("%w: it has no pixels", errUnreadable)
	case max(size.Width, size.Height) > maxSide || size.Width*size.Height > maxPixels:
		return nil, fmt.Errorf("%w: it is %d×%d, and the limits are %d pixels a side and %d million in all",
			errTooLarge, size.Width, size.Height, maxSide, maxPixels/1_000_000)
	}
	picture, _, err := image.Decode(bytes.NewReader(upload))
	if err != nil {
		return nil, fmt.Errorf("%w as %s: %w", errUnreadable, format, err)
	}
	return picture, nil
}

// shrink fits a picture into the thumbnail's square, on white since JPEG has
// no transparency. It never enlarges.
func shrink(picture image.Image) image.Image {
	size := picture.Bounds().Size()
	size = size.Mul(thumbnailSide).Div(max(size.X, size.Y, thumbnailSide))
	thumbnail := image.NewRGBA(image.Rect(0, 0, max(size.X, 1), max(size.Y, 1)))
	draw.Draw(thumbnail, thumbnail.Bounds(), image.White, image.Point{}, draw.Src)
	draw.BiLinear.Scale(thumbnail, thumbnail.Bounds(), picture, picture.Bounds(), draw.Over, nil)
	return thumbnail
}

func encode(picture image.Image) ([]byte, error) {
	var encoded bytes.Buffer
	err := jpeg.Encode(&encoded, picture, nil)
	return encoded.Bytes(), err
}
