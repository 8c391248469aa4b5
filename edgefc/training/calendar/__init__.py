"""The steps of fitting the `calendar` model, which `training.models.calendar` puts together."""
